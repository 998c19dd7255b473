"""The pages. Nothing here is public interface, apart from the `delaylab-web` command."""
