// Draws every element of class "plot" from its data-figure attribute, while it is in view, in the present theme.
window.Plots = (() => {
  const LONGEST_TURN = 35; // ms of drawing, after which clicks and keys get their turn
  const DRAG_PAUSE = 100; // ms before another try at a plot that is being dragged
  const LEAST_VISIBLE = 60; // pixels of a plot at the window's foot; fewer show only its title
  const PIXELS_PER_BIN = 1.5; // finer bins could not be seen
  const MOST_BINS = 1500; // shared among a figure's traces, which bounds the cost of a redraw
  const LEAST_BINS = 60; // of one trace, so that its shape stays
  const LEAST_DECADES = 2; // of a logarithmic time axis that a divergence cuts short

  // An estimate's first wild guesses would flatten everything else, so its axis stops at a few times the true values.
  const USUAL_REACH = 2.5; // times the largest true value
  const LATEST_MARGIN = 1.2; // the axis goes further to hold the latest estimates, with this margin,
  const FURTHEST_REACH = 30; // but never beyond this many times the largest true value

  const drawn = new WeakMap(); // element -> {text, jobs, key, zoom}: what it was last drawn from
  let isStale = false;
  let isDrawing = false;

  const isLive = (trace) => Boolean(trace.meta?.job);
  const hasLogTime = (figure) => figure.layout.xaxis.type === "log";
  const largestMagnitude = (values) => Math.max(...values.map(Math.abs).filter(Number.isFinite));

  // Plotly gives the range of a logarithmic axis in decades.
  const timesOf = (figure, range) => (hasLogTime(figure) ? range.map((end) => 10 ** end) : range);

  function endTimeAxisAt(figure, end) {
    const axis = figure.layout.xaxis;
    if (hasLogTime(figure)) {
      const lastDecade = Math.log10(end);
      axis.range = [Math.min(axis.range[0], lastDecade - LEAST_DECADES), lastDecade];
    } else {
      axis.range = [0, end];
    }
  }

  // With no true values, the latest estimates stand in for them. `meta.clip` is the least size to assume.
  function limitEstimateAxis(figure, hasDiverged) {
    const truths = figure.data.filter((trace) => !isLive(trace)).flatMap((trace) => trace.y);
    const latestEstimates = figure.data.filter(isLive).flatMap((trace) => trace.y.slice(-1));
    const latest = largestMagnitude([...latestEstimates, ...truths]);
    const hasTruth = truths.some(Boolean);
    const size = Math.max(hasTruth ? largestMagnitude(truths) : latest, figure.layout.meta.clip);
    const wanted = Math.max(USUAL_REACH * size, LATEST_MARGIN * latest);
    const furthest = (hasDiverged ? USUAL_REACH : FURTHEST_REACH) * size;
    const reach = Math.min(wanted, furthest);
    figure.layout.yaxis.autorangeoptions = { clipmin: -reach, clipmax: reach };
  }

  // Fill the traces that name a job, for the stretch of time in view.
  function fillLiveTraces(figure, width, zoom) {
    const live = figure.data.filter(isLive);
    if (!live.length) return;
    const present = live.filter((trace) => !trace.meta.isGhost);
    const divergenceTimes = present.map((trace) => window.Live.divergedAt(trace.meta.job));
    const hasDiverged = divergenceTimes.every(Boolean);
    if (hasDiverged) endTimeAxisAt(figure, Math.max(...divergenceTimes));
    const [from, to] = timesOf(figure, zoom ?? figure.layout.xaxis.range);
    const affordableBins = Math.min(width / PIXELS_PER_BIN, MOST_BINS / live.length);
    const bins = Math.max(affordableBins, LEAST_BINS);
    for (const trace of live) {
      Object.assign(trace, window.Live.series(trace.meta, from, to, hasLogTime(figure), bins));
    }
    if (figure.layout.meta?.clip) limitEstimateAxis(figure, hasDiverged);
  }

  // Shade the time in which the main run listened before it adapted.
  function shadeListening(figure, theme) {
    const until = window.Live.listened(figure.layout.meta?.listener);
    if (!until) return;
    const [start] = timesOf(figure, figure.layout.xaxis.range);
    const font = { size: 11 * theme.scale, color: theme.colour("soft") };
    const shade = {
      type: "rect",
      x0: start,
      x1: until,
      yref: "paper",
      y0: 0,
      y1: 1,
      fillcolor: theme.colour("faint"),
      opacity: 0.3,
      line: { width: 0 },
      layer: "below",
      label: { text: "listening", textposition: "bottom left", font },
    };
    figure.layout.shapes = [shade];
  }

  // A figure whose runs have points, but none for it, may have words that say why.
  function explainIfBlank(figure, jobs) {
    const hasPoints = jobs.length > 0 && jobs.every(window.Live.rows);
    if (!hasPoints || figure.data.some((trace) => trace.y.some(Number.isFinite))) return;
    const text = figure.layout.meta?.blank ?? "";
    figure.layout.annotations = [{ text, xref: "paper", yref: "paper", showarrow: false }];
  }

  // Plotly keeps a trace hidden from one redraw to the next by its uid, which must also serve as a CSS class.
  function uidOf(trace) {
    const identity = `${trace.name} ${trace.mode} ${trace.yaxis} ${Boolean(trace.meta.isGhost)}`;
    return identity.replace(/\W/g, (mark) => `_${mark.charCodeAt(0)}`);
  }

  // After a zoom, the curves are thinned again for the new range.
  function followZoom(plot) {
    plot.on("plotly_relayout", () => {
      drawn.set(plot, { zoom: [...plot.layout.xaxis.range] });
      refresh();
    });
  }

  function jobsIn(text) {
    const live = JSON.parse(text).data.filter(isLive);
    return [...new Set(live.map((trace) => trace.meta.job))];
  }

  // Text that changes whenever the same figure would be drawn differently.
  function drawingKey(plot, theme, jobs) {
    const progress = jobs.map((id) => [window.Live.divergedAt(id), window.Live.rows(id), window.Live.listened(id)]);
    return [theme.name, plot.clientWidth, plot.clientHeight, ...progress].join();
  }

  function isOnScreen(plot) {
    const box = plot.getBoundingClientRect();
    return box.bottom > 0 && box.top < window.innerHeight - LEAST_VISIBLE;
  }

  function draw(plot, theme) {
    const text = plot.dataset.figure;
    const last = drawn.get(plot) ?? {};
    const jobs = last.text === text ? last.jobs : jobsIn(text);
    const key = drawingKey(plot, theme, jobs);
    if (last.text === text && last.key === key) return;
    if (jobs.some(window.Live.isGoing) && !isOnScreen(plot)) return; // it catches up when scrolled to, or at the end
    if (plot._dragging) {
      setTimeout(refresh, DRAG_PAUSE); // redrawing would cut the user's drag short
      return;
    }

    const figure = JSON.parse(text);
    const size = { width: plot.clientWidth, height: plot.clientHeight };
    const keepsZoom = plot.layout?.uirevision === figure.layout.uirevision;
    const zoom = keepsZoom ? last.zoom : undefined;
    fillLiveTraces(figure, size.width, zoom);
    shadeListening(figure, theme);
    explainIfBlank(figure, jobs);
    for (const trace of figure.data.filter((each) => each.type === "scatter")) {
      trace.uid = uidOf(trace);
      window.PlotTheme.paint(trace, theme);
    }

    const isFirstDrawing = !plot.layout;
    drawn.set(plot, { text, jobs, key, zoom });
    plot.setAttribute("aria-label", figure.layout.meta?.name ?? figure.layout.title.text);
    Plotly.react(plot, figure.data, { ...figure.layout, ...size, template: theme.template }, window.PlotTheme.config);
    if (isFirstDrawing) followZoom(plot);
  }

  // Redraw whatever has changed, with pauses in which clicks and keys get their turn.
  async function redraw() {
    let turnStart = performance.now();
    try {
      while (isStale) {
        isStale = false;
        const theme = window.PlotTheme.current();
        for (const plot of document.querySelectorAll(".plot")) {
          sizeObserver.observe(plot);
          if (plot.dataset.figure && plot.clientWidth) draw(plot, theme);
          if (performance.now() > turnStart + LONGEST_TURN) {
            await new Promise((next) => setTimeout(next));
            turnStart = performance.now();
          }
        }
      }
    } finally {
      isDrawing = false;
    }
  }

  function refresh() {
    isStale = true;
    if (!isDrawing) setTimeout(redraw);
    isDrawing = true;
  }

  // Drawing and progress change the document too, and must not lead to more drawing.
  const mayAffectPlots = (change) => change.type === "attributes" || !change.target.closest?.(".plot, .progress");

  const sizeObserver = new ResizeObserver(refresh);
  const documentObserver = new MutationObserver((changes) => {
    if (changes.some(mayAffectPlots)) refresh();
  });
  documentObserver.observe(document.documentElement, {
    subtree: true,
    childList: true,
    attributeFilter: ["data-figure", "data-mantine-color-scheme", "data-view"],
  });

  return { refresh };
})();
