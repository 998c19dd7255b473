// Files in and out: uploads, pasted matrices and tables, and downloads of a job's exports.
(() => {
  const report = (store, data) => window.dash_clientside.set_props(store, { data: { ...data, at: Date.now() } });

  async function upload(button, file) {
    const [store, limit, label] = [button.dataset.upload, Number(button.dataset.limit), button.textContent];
    if (file.size > limit) {
      return report(store, { error: `is ${(file.size / 1e6).toFixed(1)} MB, over the limit of ${limit / 1e6} MB; cut it down` });
    }
    button.textContent = "Sending";
    try {
      const answer = await fetch(window.Live.url("api/uploads"), { method: "POST", body: file });
      report(store, { ...(await answer.json()), name: file.name });
    } catch {
      report(store, { error: "could not be sent; check the connection, and the proxy's limit on uploads" });
    }
    button.textContent = label;
  }

  document.addEventListener("click", (event) => {
    const button = event.target.closest("[data-upload]");
    if (button) {
      const chooser = Object.assign(document.createElement("input"), { type: "file" });
      chooser.onchange = () => chooser.files.length && upload(button, chooser.files[0]);
      chooser.click();
    }
    const item = event.target.closest("button")?.querySelector("[data-export]");
    if (item) {
      const href = window.Live.url(`api/jobs/${window.Live.following("run")}/${item.dataset.export}`);
      Object.assign(document.createElement("a"), { href, download: "" }).click();
    }
  });

  document.addEventListener("dragover", (event) => event.target.closest(".drop") && event.preventDefault());
  document.addEventListener("drop", (event) => {
    const zone = event.target.closest(".drop");
    if (!zone || !event.dataTransfer.files.length) return;
    event.preventDefault();
    upload(zone.querySelector("[data-upload]"), event.dataTransfer.files[0]);
  });

  document.addEventListener("paste", (event) => {
    const text = event.clipboardData.getData("text");
    const zone = event.target.closest?.(".drop");
    if (zone) {
      event.preventDefault();
      if (text.trim()) upload(zone.querySelector("[data-upload]"), new File([text], "Pasted table"));
    } else if (event.target.matches?.(".cells input") && /[\s,;[]/.test(text.trim())) {
      event.preventDefault();
      report("paste", { cell: JSON.parse(event.target.id).key, text: text.slice(0, 200000) });
    }
  });
})();
