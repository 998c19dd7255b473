// Follows jobs on the server: their status, and the points of their curves, fetched once each and kept here.
// A slot ("run", "fit" or "sweep") follows one job at a time, and has a progress bar and a store for its status.
window.Live = (() => {
  const POLL_PAUSE = 90; // ms from one poll to the next
  const FIRST_PAUSES = [50, 25, 25, 25, 35, 50]; // shorter, since a short run ends within these
  const HIDDEN_PAUSE = 1000; // while nobody sees the tab
  const RETRY_PAUSE = 1500; // after a poll that failed
  const DASH_PAUSE = 450; // ms between two reports of mere progress to Dash, each of which costs a render
  const jobs = new Map(); // id -> {id, status, points, isPolling, needsPoll}
  const slots = new Map(); // slot -> the id of the job that it follows
  const lastReports = new Map(); // slot -> the milestone and the time of the last report to Dash
  let isHushed = false; // while a slider moves, Dash is told nothing of the run

  const isActive = (status) => status.state === "queued" || status.state === "running";
  const sleep = (milliseconds) => new Promise((wake) => setTimeout(wake, milliseconds));
  const statusOf = (id) => jobs.get(id)?.status ?? {};
  const slotsOf = (id) => [...slots.keys()].filter((slot) => slots.get(slot) === id);

  function url(path) {
    const config = JSON.parse(document.getElementById("_dash-config").textContent);
    return config.requests_pathname_prefix + path;
  }

  // Text that changes only at a job's first points, the end of its listening, each continuation, and its end.
  function milestone(status) {
    if (!status) return "";
    return [status.id, status.stage, status.state, status.rows > 0, status.listening].join();
  }

  // Dash is told of a milestone at once, but of mere progress only now and then.
  function reportToDash(slot, status) {
    const last = lastReports.get(slot);
    const isMereProgress = status?.state === "running" && milestone(status) === last?.milestone;
    if (isMereProgress && Date.now() - last.at < DASH_PAUSE) return;
    lastReports.set(slot, { milestone: milestone(status), at: Date.now() });
    window.dash_clientside.set_props(`${slot}-status`, { data: status });
  }

  // Pass the status of a slot's job to its progress bar, to the stage and to Dash.
  function announce(slot) {
    const job = jobs.get(slots.get(slot));
    const status = job?.status;
    window.Progress.show(slot, status, false);
    if (slot === "run" && status) window.Stage.onStatus(job.id, status);
    if (slot === "run" && isHushed) return;
    reportToDash(slot, status ? { ...status, id: job.id } : null);
  }

  // Ask once for a job's status and its new points.
  async function update(job) {
    const answer = await fetch(url(`api/jobs/${job.id}?since=${job.points.rows}`));
    const status = JSON.parse(answer.headers.get("X-Status"));
    job.points.append(new Float64Array(await answer.arrayBuffer()), status.channels);
    const before = job.status ?? {};
    job.status = status;
    const followers = slotsOf(job.id);
    const hasChanged = ["version", "phase", "notice"].some((key) => status[key] !== before[key]);
    if (hasChanged) followers.forEach(announce);
    const isOverlay = followers.length === 0;
    if (isOverlay && status.state !== before.state) announce("run"); // the Stop button serves overlays too
    window.Plots.refresh();
  }

  // Keep a job up to date until it has ended and all its points are here.
  async function poll(job) {
    job.needsPoll = true; // a job that is continued just as its last answer arrives needs one more question
    if (job.isPolling) return;
    job.isPolling = true;
    const firstPauses = [...FIRST_PAUSES];
    while (job.needsPoll || isActive(job.status) || job.points.rows < job.status.rows) {
      job.needsPoll = false;
      const milliseconds = document.hidden ? HIDDEN_PAUSE : (firstPauses.shift() ?? POLL_PAUSE);
      const pause = sleep(milliseconds); // it runs while the request does
      try {
        await update(job);
      } catch {
        job.needsPoll = true;
        for (const slot of slotsOf(job.id)) window.Progress.show(slot, job.status, true);
        await sleep(RETRY_PAUSE);
      }
      const hasCaughtUp = job.points.rows >= job.status?.rows;
      if (hasCaughtUp) await pause;
    }
    job.isPolling = false;
  }

  // The job of this id, which is polled from its first use on.
  function track(id) {
    if (!jobs.has(id)) {
      jobs.set(id, { id, points: new window.Points() });
      poll(jobs.get(id));
    }
    return jobs.get(id);
  }

  // Release the points of jobs that nothing shows any more.
  function forgetIdle() {
    const plots = [...document.querySelectorAll(".plot")];
    const figures = plots.map((plot) => plot.dataset.figure).join();
    for (const [id, job] of jobs) {
      const isInUse = job.isPolling || slotsOf(id).length > 0 || figures.includes(id);
      if (!isInUse) jobs.delete(id);
    }
  }

  // Make a slot follow a job, or none.
  function follow(slot, id) {
    slots.set(slot, id);
    forgetIdle();
    const job = id ? track(id) : undefined;
    announce(slot);
    if (job?.status) poll(job); // it may have been continued since it was last polled
  }

  function hush(isOn) {
    isHushed = isOn;
    if (!isOn) announce("run");
  }

  // A report carries its points inside it.
  function embed(id, status, base64) {
    const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
    const points = new window.Points();
    points.append(new Float64Array(bytes.buffer), status.channels);
    jobs.set(id, { id, status, points });
    window.Plots.refresh();
  }

  // The x and y of a trace between two times: one channel, or the largest error of several.
  function series(meta, from, to, isLogarithmic, binCount) {
    const { points } = track(meta.job);
    const bins = points.bins(from, to, isLogarithmic, binCount);
    return meta.channels ? points.largestError(bins, meta) : points.curve(bins, meta.channel);
  }

  // Whether a job is in the queue of a working lab, and no worker has taken it yet.
  function isWaiting(id) {
    const status = statusOf(id);
    return status.state === "queued" && !status.is_begun && !status.notice;
  }

  // The time at which a job diverged, or 0.
  function divergedAt(id) {
    const status = statusOf(id);
    return status.state === "diverged" ? status.time : 0;
  }

  return {
    url,
    follow,
    following: (slot) => slots.get(slot),
    hush,
    complain: (slot) => window.Progress.showOffline(slot),
    embed,
    series,
    rows: (id) => track(id).points.rows,
    listened: (id) => statusOf(id).listened ?? 0,
    divergedAt,
    milestone,
    isActive,
    isGoing: (id) => isActive(statusOf(id)),
    isWaiting,
  };
})();
