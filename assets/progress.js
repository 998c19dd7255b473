// The progress bar of a job, and the line of words beside it.
window.Progress = (() => {
  const MINUTE = 60; // seconds
  const HOUR = 3600;
  const UNIT_CHANGE = 1.5; // a time is given in the next larger unit from this many of it on
  const LEAST_WHOLE = 1000; // from here on, three significant digits would round a time's whole seconds

  function roughTime(seconds) {
    if (seconds < UNIT_CHANGE * MINUTE) return `${Math.ceil(seconds)} s`;
    if (seconds < UNIT_CHANGE * HOUR) return `${Math.round(seconds / MINUTE)} min`;
    return `${(seconds / HOUR).toFixed(1)} h`;
  }

  function formatted(time) {
    const digits = time < LEAST_WHOLE ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 };
    return time.toLocaleString("en", digits);
  }

  function activity(status) {
    if (!window.Live.isActive(status)) return status.state;
    if (status.phase) return status.phase;
    if (status.state === "queued") return "starting";
    return status.listening ? "listening" : "running";
  }

  // Such as "Running, t = 20 of 100 s, about 3 s left".
  function words(status) {
    if (status.notice) return status.notice;
    const isActive = window.Live.isActive(status);
    const state = activity(status);
    const parts = [state[0].toUpperCase() + state.slice(1)];
    if (status.rows) parts.push(`t = ${formatted(status.time)} of ${formatted(status.duration)} s`);
    else if (isActive && status.message) parts.push(status.message);
    const knowsTimeLeft = isActive && !status.phase && status.seconds_left != null;
    if (knowsTimeLeft) parts.push(`about ${roughTime(status.seconds_left)} left`);
    return parts.join(", ");
  }

  // With no status, the bar is hidden.
  function show(slot, status, isOffline) {
    const box = document.getElementById(`${slot}-progress`);
    if (!box) return;
    if (!status) {
      delete box.dataset.state;
      return;
    }
    const [bar, line] = box.children;
    box.dataset.state = status.state;
    bar.value = status.state === "finished" ? 1 : status.time / status.duration || 0;
    line.textContent = isOffline ? "The server does not answer; trying again" : words(status);
  }

  function showOffline(slot) {
    const box = document.getElementById(`${slot}-progress`);
    box.dataset.state = "offline";
    box.lastChild.textContent = "The server does not answer";
  }

  return { show, showOffline };
})();
