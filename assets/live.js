// Follows jobs on the server: their status, and the points of their curves, fetched once each and kept here.
window.Live = (() => {
  const PAUSE = 90; // ms between two polls
  const FIRST_PAUSES = [50, 25, 25, 25, 35, 50]; // shorter, since a short run ends within these
  const jobs = new Map(); // id -> {id, status, data, rows, channels, polling}
  const slots = new Map(); // slot -> the id of the job that its store and progress bar follow
  const told = new Map();
  let isHushed = false; // while a slider moves, Dash is told nothing of the run

  const isActive = (status) => status.state === "queued" || status.state === "running";
  const url = (path) => JSON.parse(document.getElementById("_dash-config").textContent).requests_pathname_prefix + path;
  const sleep = (milliseconds) => new Promise((wake) => setTimeout(wake, milliseconds));

  function append(job, numbers, channels) {
    if (!numbers.length) return;
    const used = job.rows * 3 * channels;
    if (used + numbers.length > job.data.length) {
      const larger = new Float64Array(2 * (used + numbers.length));
      larger.set(job.data.subarray(0, used));
      job.data = larger;
    }
    job.data.set(numbers, used);
    job.channels = channels;
    job.rows += numbers.length / (3 * channels);
  }

  function span(seconds) {
    return seconds < 90 ? `${Math.ceil(seconds)} s` : seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
  }

  function words(status) {
    if (status.notice) return status.notice;
    const figure = (value) => value.toLocaleString("en", value < 1000 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
    const where = status.rows ? `t = ${figure(status.time)} of ${figure(status.duration)} s` : "";
    const going = status.phase || (status.state === "queued" ? "starting" : status.listening ? "listening" : "running");
    const state = isActive(status) ? going : status.state;
    const left = isActive(status) && !status.phase && status.seconds_left != null ? `about ${span(status.seconds_left)} left` : "";
    return [state[0].toUpperCase() + state.slice(1), where || (isActive(status) ? status.message : ""), left].filter(Boolean).join(", ");
  }

  function announce(slot, job, offline = false) {
    const status = job?.status;
    const bar = document.getElementById(`${slot}-progress`);
    if (bar && !status) delete bar.dataset.state;
    if (bar && status) {
      bar.dataset.state = status.state;
      bar.firstChild.value = status.state === "finished" ? 1 : status.time / status.duration || 0;
      bar.lastChild.textContent = offline ? "The server does not answer; trying again" : words(status);
    }
    if (slot === "run" && status && !offline) window.Stage.onStatus(job.id, status);
    if (slot === "run" && isHushed) return;
    // Dash is told of turning points at once, but of mere progress only now and then: each word to it costs a render.
    const [turn, last] = [[job?.id, status?.state, status?.stage, status?.rows > 0, status?.listening].join(), told.get(slot)];
    if (offline || (status?.state === "running" && turn === last?.turn && Date.now() - last.at < 450)) return;
    told.set(slot, { turn, at: Date.now() });
    window.dash_clientside.set_props(`${slot}-status`, { data: status ? { ...status, id: job.id } : null });
  }

  async function poll(job) {
    job.again = true; // a job that is continued just as its last answer arrives needs one more question
    if (job.polling) return;
    job.polling = true;
    const pauses = [...FIRST_PAUSES];
    while (job.again || isActive(job.status) || job.rows < job.status.rows) {
      job.again = false;
      const pause = sleep(document.hidden ? 1000 : pauses.shift() ?? PAUSE);
      const following = () => [...slots].filter(([, id]) => id === job.id).map(([slot]) => slot);
      try {
        const answer = await fetch(url(`api/jobs/${job.id}?since=${job.rows}`));
        const status = JSON.parse(answer.headers.get("X-Status"));
        append(job, new Float64Array(await answer.arrayBuffer()), status.channels);
        const changed = status.version !== job.status?.version || status.phase !== job.status.phase || status.notice !== job.status.notice;
        const turned = status.state !== job.status?.state;
        job.status = status;
        if (changed) following().forEach((slot) => announce(slot, job));
        if (turned && !following().length) announce("run", jobs.get(slots.get("run"))); // Stop also serves overlays
        window.Plots.refresh();
      } catch {
        job.again = true;
        following().forEach((slot) => announce(slot, job, true));
        await sleep(1500);
      }
      if (job.rows >= job.status?.rows) await pause;
    }
    job.polling = false;
  }

  function track(id) {
    if (!jobs.has(id)) {
      jobs.set(id, { id, data: new Float64Array(0), rows: 0, channels: 0 });
      poll(jobs.get(id));
    }
    return jobs.get(id);
  }

  // Release the points of jobs that nothing shows any more.
  function forgetIdle() {
    const figures = [...document.querySelectorAll(".plot")].map((plot) => plot.dataset.figure).join();
    for (const [id, job] of jobs) {
      if (!job.polling && ![...slots.values()].includes(id) && !figures.includes(id)) jobs.delete(id);
    }
  }

  function follow(slot, id) {
    slots.set(slot, id);
    forgetIdle();
    const job = id ? track(id) : undefined;
    announce(slot, job);
    if (job?.status) poll(job);
  }

  function hush(isOn) {
    isHushed = isOn;
    if (!isOn) announce("run", jobs.get(slots.get("run")));
  }

  function complain(slot) {
    const bar = document.getElementById(`${slot}-progress`);
    bar.dataset.state = "offline";
    bar.lastChild.textContent = "The server does not answer";
  }

  // A report carries its points inside it.
  function embed(id, status, base64) {
    const { channels } = status;
    jobs.set(id, { id, status, data: new Float64Array(0), rows: 0, channels });
    append(jobs.get(id), new Float64Array(Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer), channels);
    window.Plots.refresh();
  }

  // Group the rows between two times into bins of the axis, so that drawing costs the same however long the run is.
  function binned(job, from, to, position, count) {
    const time = (row) => job.data[row * 3 * job.channels];
    const width = (position(to) - position(from)) / count;
    const bins = [];
    for (let row = 0, current = NaN; row < job.rows; row++) {
      if (row + 1 < job.rows && time(row + 1) < from) continue;
      const bin = Math.floor((position(time(row)) - position(from)) / width);
      if (bin === current) bins[bins.length - 1][1] = row;
      else bins.push([row, row]);
      current = bins.length > 1 ? bin : NaN; // the first row stands alone, so that a curve starts where it should
      if (time(row) > to) break;
    }
    return bins;
  }

  // The x and y of a trace: one channel with its peaks, or the largest distance of several from their true values.
  function series(meta, from, to, logarithmic, count) {
    const job = track(meta.job);
    const at = (row, side, channel) => job.data[(row * 3 + side) * job.channels + channel];
    const x = [];
    const y = [];
    for (const [first, last] of binned(job, from, to, logarithmic ? Math.log : (time) => time, count)) {
      const end = at(last, 0, 0);
      if (meta.channels) {
        let worst = 0;
        for (let row = first; row <= last; row++) {
          const truth = meta.truths[Math.max(meta.starts.findLastIndex((start) => start < at(row, 0, 0)), 0)];
          meta.channels.forEach((channel, i) => {
            if (truth[i] !== null) worst = Math.max(worst, at(row, 2, channel) - truth[i], truth[i] - at(row, 1, channel));
          });
        }
        x.push(end);
        y.push(Math.max(worst, 1e-16));
        continue;
      }
      let [low, high] = [Infinity, -Infinity];
      for (let row = first; row <= last; row++) {
        low = Math.min(low, at(row, 1, meta.channel));
        high = Math.max(high, at(row, 2, meta.channel));
      }
      const [start, before, value] = [x.at(-1) ?? end, y.at(-1) ?? NaN, at(last, 0, meta.channel)];
      const peaks = [low < Math.min(before, value) && low, high > Math.max(before, value) && high].filter((peak) => peak !== false);
      (before > value ? peaks.reverse() : peaks).forEach((peak, i) => {
        x.push(start + ((end - start) * (i + 1)) / (peaks.length + 1));
        y.push(peak);
      });
      x.push(end);
      y.push(value);
    }
    return { x, y };
  }

  const listened = (id) => jobs.get(id)?.status?.listened ?? 0;
  const isWaiting = (id) => jobs.get(id)?.status?.state === "queued" && !jobs.get(id).status.is_begun && !jobs.get(id).status.notice;
  const divergedAt = (id) => (jobs.get(id)?.status?.state === "diverged" ? jobs.get(id).status.time : 0);

  return { follow, hush, complain, embed, listened, divergedAt, isWaiting, series, url, isActive, isGoing: (id) => isActive(jobs.get(id)?.status ?? {}), rows: (id) => track(id).rows, following: (slot) => slots.get(slot) };
})();
