// The look of every plot: the colours and fonts of the page's present theme, and the buttons. Sizes are in pixels.
// Dash loads scripts in the order of their names, and this one must come before plots.js.
window.PlotTheme = (() => {
  // Okabe and Ito's colours, which stay apart under colour blindness; darkened or lightened for each background.
  const PALETTES = {
    light: ["#0072b2", "#d55e00", "#009e73", "#b5508c", "#c48a00", "#3a9ad0", "#5c4a9e", "#4d4d4d", "#7a8c00"],
    dark: ["#56b4e9", "#ff8a3d", "#2fd1a0", "#e69bc6", "#f0e442", "#4f86e8", "#b5a3f5", "#cfcfcf", "#a9c93a"],
  };
  const FAINT_ALPHA = "66"; // 40%, as the last digits of a colour
  const FILL_ALPHA = "33"; // 20%
  const SAVED_SIZE = { width: 900, height: 520 }; // of a saved figure, whatever the window's size
  const PNG_SCALE = 2; // so that it is sharp in print

  function template({ ink, soft, edge, card, font, scale }) {
    const axis = {
      gridcolor: edge,
      zerolinecolor: edge,
      linecolor: soft,
      automargin: true,
      exponentformat: "power",
      minexponent: 4,
      minorloglabels: "none",
      ticklabelstandoff: 3,
      title: { standoff: 4, font: { size: 13 * scale, color: soft } },
    };
    const title = {
      x: 0,
      xref: "container",
      y: 1,
      yanchor: "top",
      pad: { t: 8, l: 2 },
      font: { size: 14 * scale, weight: 600 },
    };
    const legend = {
      orientation: "h",
      x: 0,
      y: 0,
      yref: "container",
      yanchor: "bottom",
      font: { size: 12 * scale },
      itemwidth: 30,
      tracegroupgap: 0,
    };
    const layout = {
      font: { family: font, size: 13 * scale, color: ink },
      title,
      legend,
      paper_bgcolor: card,
      plot_bgcolor: card,
      margin: { l: 46 * scale, r: 14 * scale, t: 32 * scale, b: 38 * scale },
      modebar: { bgcolor: card, color: soft, activecolor: ink },
      xaxis: { ...axis, minexponent: 7 }, // times are written out in full
      yaxis: axis,
    };
    const curve = { line: { width: 2.2 * scale } };
    return { layout, data: { scatter: [curve] } };
  }

  // The theme as the style sheet has it now. Its `name` changes whenever plots must be drawn again.
  function current() {
    const style = getComputedStyle(document.documentElement);
    const variable = (name) => style.getPropertyValue(`--${name}`);
    const values = {
      ink: variable("ink"),
      soft: variable("soft-ink"),
      edge: variable("edge"),
      card: variable("card"),
      font: variable("text-font"),
      scale: Number(variable("plot-scale")) || 1,
    };
    const scheme = document.documentElement.dataset.mantineColorScheme === "dark" ? "dark" : "light";
    const palette = PALETTES[scheme];
    const greys = { ink: values.ink, soft: values.soft, faint: values.soft + FAINT_ALPHA };
    return {
      name: `${scheme} ${values.scale}`,
      scale: values.scale,
      colour: (key) => greys[key] ?? palette[key % palette.length],
      template: template(values),
    };
  }

  // Give a trace the colour that its meta names, and scale its line.
  function paint(trace, theme) {
    const color = theme.colour(trace.meta.colour);
    trace.line = { ...trace.line, color };
    if (trace.line.width) trace.line.width *= theme.scale;
    if (trace.fill) trace.fillcolor = color + FILL_ALPHA;
    trace.marker = { ...trace.marker, color, line: { ...trace.marker?.line, color } };
  }

  function saveButton(format) {
    const label = format.toUpperCase();
    const text = `<text x="0" y="15" font-size="13" font-weight="700" fill="currentColor">${label}</text>`;
    const options = { format, filename: "delaylab-figure", ...SAVED_SIZE, scale: format === "png" ? PNG_SCALE : 1 };
    return {
      name: format,
      title: `Save as ${label}`,
      icon: { svg: `<svg viewBox="0 0 30 20" xmlns="http://www.w3.org/2000/svg">${text}</svg>` },
      click: (plot) => Plotly.downloadImage(plot, { ...options }),
    };
  }

  const config = {
    displaylogo: false,
    typesetMathJax: false,
    doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", saveButton("png"), saveButton("svg")]],
  };

  return { current, paint, config };
})();
