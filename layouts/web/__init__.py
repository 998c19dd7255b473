"""The server beneath the page: who is asking, and the routes that the page's scripts use."""
