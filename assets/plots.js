// Draws every element of class "plot" from its data-figure attribute, while it is in view, in the present theme.
window.Plots = (() => {
  // Okabe and Ito's colours, which stay apart under colour blindness; darkened or lightened for each background.
  const PALETTES = {
    light: ["#0072b2", "#d55e00", "#009e73", "#b5508c", "#c48a00", "#3a9ad0", "#5c4a9e", "#4d4d4d", "#7a8c00"],
    dark: ["#56b4e9", "#ff8a3d", "#2fd1a0", "#e69bc6", "#f0e442", "#4f86e8", "#b5a3f5", "#cfcfcf", "#a9c93a"],
  };
  const LONGEST_TURN = 35;
  const drawn = new WeakMap(); // element -> what it was last drawn from
  let [stale, drawing] = [false, false];

  function theme() {
    const style = getComputedStyle(document.documentElement);
    const [ink, soft, edge, card, font] = ["ink", "soft-ink", "edge", "card", "text-font"].map((name) => style.getPropertyValue(`--${name}`));
    const scale = Number(style.getPropertyValue("--plot-scale")) || 1;
    const name = document.documentElement.dataset.mantineColorScheme === "dark" ? "dark" : "light";
    const colour = (key) => ({ ink, soft, faint: `${soft}66` })[key] ?? PALETTES[name][key % PALETTES[name].length];
    const axis = { gridcolor: edge, zerolinecolor: edge, linecolor: soft, automargin: true, exponentformat: "power", minexponent: 4, minorloglabels: "none", ticklabelstandoff: 3, title: { standoff: 4, font: { size: 13 * scale, color: soft } } };
    const layout = {
      font: { family: font, size: 13 * scale, color: ink },
      title: { x: 0, xref: "container", y: 1, yanchor: "top", pad: { t: 8, l: 2 }, font: { size: 14 * scale, weight: 600 } },
      paper_bgcolor: card,
      plot_bgcolor: card,
      margin: { l: 46 * scale, r: 14 * scale, t: 32 * scale, b: 38 * scale },
      legend: { orientation: "h", x: 0, y: 0, yref: "container", yanchor: "bottom", font: { size: 12 * scale }, itemwidth: 30, tracegroupgap: 0 },
      modebar: { bgcolor: card, color: soft, activecolor: ink },
      xaxis: { ...axis, minexponent: 7 },
      yaxis: axis,
    };
    return { name: `${name} ${scale}`, scale, colour, template: { layout, data: { scatter: [{ line: { width: 2.2 * scale } }] } } };
  }

  function saveButton(format) {
    const words = `<svg viewBox="0 0 30 20" xmlns="http://www.w3.org/2000/svg"><text x="0" y="15" font-size="13" font-weight="700" fill="currentColor">${format.toUpperCase()}</text></svg>`;
    const click = (plot) => Plotly.downloadImage(plot, { format, filename: "delaylab-figure", width: 900, height: 520, scale: format === "png" ? 2 : 1 });
    return { name: format, title: `Save as ${format.toUpperCase()}`, icon: { svg: words }, click };
  }

  const CONFIG = { displaylogo: false, typesetMathJax: false, doubleClick: "reset", modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", saveButton("png"), saveButton("svg")]] };

  // Fill the traces that name a job, for the stretch of time in view.
  function fill(plot, figure, width) {
    const live = figure.data.filter((trace) => trace.meta?.job);
    if (!live.length) return;
    const zoomed = plot.layout?.uirevision === figure.layout.uirevision && drawn.get(plot)?.zoom;
    const logarithmic = figure.layout.xaxis.type === "log";
    const ends = live.filter((trace) => !trace.meta.isGhost).map((trace) => window.Live.divergedAt(trace.meta.job));
    if (ends.every(Boolean)) {
      const end = Math.max(...ends);
      figure.layout.xaxis.range = logarithmic ? [Math.min(figure.layout.xaxis.range[0], Math.log10(end) - 2), Math.log10(end)] : [0, end];
    }
    const [from, to] = (zoomed || figure.layout.xaxis.range).map((end) => (logarithmic ? 10 ** end : end));
    const bins = Math.max(Math.min(width / 1.5, 1500 / live.length), 60);
    for (const trace of live) Object.assign(trace, window.Live.series(trace.meta, from, to, logarithmic, bins));
    if (figure.layout.meta?.clip) {
      // An estimate's first wild guesses would flatten everything else, so the axis stops at a few times the values.
      const lasts = figure.data.flatMap((trace) => (trace.meta.job ? trace.y.slice(-1) : trace.y));
      const truths = figure.data.filter((trace) => !trace.meta.job).flatMap((trace) => trace.y);
      const size = Math.max(...(truths.some(Boolean) ? truths : lasts).map(Math.abs).filter(Number.isFinite), figure.layout.meta.clip);
      const reach = Math.min(Math.max(2.5 * size, 1.2 * Math.max(...lasts.map(Math.abs).filter(Number.isFinite))), (ends.every(Boolean) ? 2.5 : 30) * size);
      figure.layout.yaxis.autorangeoptions = { clipmin: -reach, clipmax: reach };
    }
  }

  // Shade the time in which the main run listened before it adapted.
  function shadeListening(figure, look) {
    const until = window.Live.listened(figure.layout.meta?.listener);
    if (!until) return;
    const start = figure.layout.xaxis.type === "log" ? 10 ** figure.layout.xaxis.range[0] : 0;
    const label = { text: "listening", textposition: "bottom left", font: { size: 11 * look.scale, color: look.colour("soft") } };
    figure.layout.shapes = [{ type: "rect", x0: start, x1: until, yref: "paper", y0: 0, y1: 1, fillcolor: look.colour("faint"), opacity: 0.3, line: { width: 0 }, layer: "below", label }];
  }

  function watchZoom(plot) {
    plot.on("plotly_relayout", () => {
      drawn.set(plot, { zoom: [...plot.layout.xaxis.range] });
      refresh();
    });
  }

  function draw(plot, look) {
    const [text, width, last] = [plot.dataset.figure, plot.clientWidth, drawn.get(plot) ?? {}];
    const jobs = last.text === text ? last.jobs : [...new Set(JSON.parse(text).data.map((trace) => trace.meta?.job).filter(Boolean))];
    const key = [look.name, width, plot.clientHeight, ...jobs.map(window.Live.divergedAt), ...jobs.map(window.Live.rows), ...jobs.map(window.Live.listened)].join();
    if (last.text === text && last.key === key) return;
    if (jobs.some(window.Live.isGoing) && !isOnScreen(plot)) return; // it catches up when scrolled to, or at the end
    if (plot._dragging) return void setTimeout(refresh, 100); // redrawing would cut the user's drag short
    const figure = JSON.parse(text);
    fill(plot, figure, width);
    shadeListening(figure, look);
    figure.data.forEach((trace) => {
      if (trace.type !== "scatter") return;
      const color = look.colour(trace.meta.colour);
      trace.uid = `${trace.name} ${trace.mode} ${trace.yaxis} ${Boolean(trace.meta.isGhost)}`.replace(/\W/g, (mark) => `_${mark.charCodeAt(0)}`);
      trace.line = { ...trace.line, color };
      if (trace.line.width) trace.line.width *= look.scale;
      if (trace.fill) trace.fillcolor = `${color}33`;
      trace.marker = { ...trace.marker, color, line: { ...trace.marker?.line, color } };
    });
    const blank = jobs.length && jobs.every(window.Live.rows) && figure.data.every((trace) => !trace.y.some(Number.isFinite));
    if (blank) figure.layout.annotations = [{ text: figure.layout.meta?.blank ?? "", xref: "paper", yref: "paper", showarrow: false }];
    const fresh = !plot.layout;
    const zoom = plot.layout?.uirevision === figure.layout.uirevision ? last.zoom : undefined;
    drawn.set(plot, { text, jobs, key, zoom });
    plot.setAttribute("aria-label", figure.layout.meta?.name ?? figure.layout.title.text);
    Plotly.react(plot, figure.data, { ...figure.layout, template: look.template, width, height: plot.clientHeight }, CONFIG);
    if (fresh) watchZoom(plot);
  }

  function isOnScreen(plot) {
    const box = plot.getBoundingClientRect();
    return box.bottom > 0 && box.top < window.innerHeight - 60;
  }

  // Redraw whatever has changed, with pauses in which clicks and keys get their turn.
  async function redraw() {
    let rested = performance.now();
    const rest = () => new Promise((next) => setTimeout(next)).then(() => (rested = performance.now()));
    try {
      while (stale) {
        stale = false;
        const look = theme();
        for (const plot of document.querySelectorAll(".plot")) {
          sizes.observe(plot);
          if (plot.dataset.figure && plot.clientWidth) draw(plot, look);
          if (performance.now() > rested + LONGEST_TURN) await rest();
        }
      }
    } finally {
      drawing = false;
    }
  }

  function refresh() {
    stale = true;
    if (!drawing) setTimeout(redraw);
    drawing = true;
  }

  const sizes = new ResizeObserver(refresh);
  new MutationObserver((changes) => {
    if (changes.some((change) => change.type === "attributes" || !change.target.closest?.(".plot, .progress"))) refresh();
  }).observe(document.documentElement, { subtree: true, childList: true, attributeFilter: ["data-figure", "data-mantine-color-scheme", "data-view"] });
  return { refresh };
})();
