// Files in and out: uploads, pasted matrices and tables, and downloads of a job's exports.
(() => {
  const MEGABYTE = 1e6; // bytes
  const LONGEST_PASTE = 200_000; // characters; far more than the largest matrix takes
  const SEVERAL_ENTRIES = /[\s,;[]/; // a paste with none of these is one number, and goes into its cell as usual

  // The time makes the same data a change again, so that Dash calls back.
  function report(store, data) {
    window.dash_clientside.set_props(store, { data: { ...data, at: Date.now() } });
  }

  // Send a file, and report its id or an error to the store that the button names.
  async function upload(button, file) {
    const store = button.dataset.upload;
    const limit = Number(button.dataset.limit);
    if (file.size > limit) {
      const megabytes = (file.size / MEGABYTE).toFixed(1);
      report(store, { error: `is ${megabytes} MB, over the limit of ${limit / MEGABYTE} MB; cut it down` });
      return;
    }
    const label = button.textContent;
    button.textContent = "Sending";
    try {
      const answer = await fetch(window.Live.url("api/uploads"), { method: "POST", body: file });
      const idOrError = await answer.json();
      report(store, { ...idOrError, name: file.name });
    } catch {
      report(store, { error: "could not be sent; check the connection, and the proxy's limit on uploads" });
    }
    button.textContent = label;
  }

  function chooseFile(button) {
    const chooser = document.createElement("input");
    chooser.type = "file";
    chooser.onchange = () => {
      if (chooser.files.length) upload(button, chooser.files[0]);
    };
    chooser.click();
  }

  function download(name) {
    const link = document.createElement("a");
    link.href = window.Live.url(`api/jobs/${window.Live.following("run")}/${name}`);
    link.download = "";
    link.click();
  }

  document.addEventListener("click", (event) => {
    const button = event.target.closest("[data-upload]");
    if (button) chooseFile(button);
    const item = event.target.closest("button")?.querySelector("[data-export]");
    if (item) download(item.dataset.export);
  });

  document.addEventListener("dragover", (event) => {
    if (event.target.closest(".drop")) event.preventDefault(); // which allows the drop
  });

  document.addEventListener("drop", (event) => {
    const zone = event.target.closest(".drop");
    if (!zone || !event.dataTransfer.files.length) return;
    event.preventDefault();
    upload(zone.querySelector("[data-upload]"), event.dataTransfer.files[0]);
  });

  document.addEventListener("paste", (event) => {
    const text = event.clipboardData.getData("text");
    const zone = event.target.closest?.(".drop");
    const isInCell = event.target.matches?.(".cells input");
    if (zone) {
      event.preventDefault();
      if (text.trim()) upload(zone.querySelector("[data-upload]"), new File([text], "Pasted table"));
    } else if (isInCell && SEVERAL_ENTRIES.test(text.trim())) {
      event.preventDefault();
      report("paste", { cell: JSON.parse(event.target.id).key, text: text.slice(0, LONGEST_PASTE) });
    }
  });
})();
