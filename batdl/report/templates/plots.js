// Drawing with Plotly: the look that all plots share, and each kind of plot in batdl/plots.py.

function draw(node, traces, { x = {}, y = {}, ...layout }) {
  const axis = ({ label = "", ...rest }) => ({
    title: { text: plain(label), standoff: 8 }, automargin: true, gridcolor: "#eef1f4", zeroline: false, ...rest,
  });
  const font = { family: "system-ui, sans-serif", size: 12, color: INK };
  const watermark = { text: "simulated", xref: "paper", yref: "paper", x: 1, y: 1, showarrow: false, opacity: 0.45 };
  Plotly.react(node, traces, {
    font, colorway: COLOURS, margin: { l: 10, r: 28, t: 10, b: 10 }, hovermode: "closest",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" }, modebar: { orientation: "v" },
    xaxis: axis(x), yaxis: axis(y), annotations: DATA.simulated ? [watermark] : [], ...layout,
  }, {
    responsive: true, displaylogo: false, showSendToCloud: false,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]], toImageButtonOptions: { scale: 2 },
  });
}

const line = (x, y, style, rest = {}) => ({ x, y, mode: "lines", line: style, ...rest });
const unlisted = { showlegend: false, hoverinfo: "skip" };

function band(x, low, high, fillcolor, name) {
  return [
    line(x, low, { width: 0 }, unlisted),
    line(x, high, { width: 0 }, { fill: "tonexty", fillcolor, name, showlegend: Boolean(name), hoverinfo: "skip" }),
  ];
}

/** Intervals as one broken line, which is far quicker than an error bar for each point. */
const whiskers = (x, low, high, color) =>
  line(x.flatMap((at) => [at, at, null]), low.flatMap((end, i) => [end, high[i], null]), { color, width: 1.5 },
    { opacity: 0.3, ...unlisted });

/** Numbered ticks, since Plotly would take names that look like numbers or dates for those. */
const named = (names) => ({ tickvals: names.map((_, i) => i), ticktext: names.map(plain), showgrid: false });

const KINDS = {
  Lines: ({ series }) => ({
    traces: series.map(([name, [x, y]]) => ({ x, y, name: plain(name), mode: x.length > 30 ? "lines" : "lines+markers" })),
  }),

  Scatter({ series, parity }) {
    const traces = series.flatMap(([name, { x, y, cells, low, high }], index) => {
      const color = COLOURS[index % COLOURS.length];
      const marker = { color, size: x.length > 300 ? 4 : 7, opacity: 0.75 };
      const points = { x, y, name: plain(name), mode: "markers", marker, customdata: cells, hovertext: cells.map(plain) };
      return low ? [whiskers(x, low, high, color), points] : [points];
    });
    if (!parity) return { traces };
    const all = series.flatMap(([, { x, y }]) => [...x, ...y]);
    const ends = [0.9 * quantile(all, 0), 1.05 * tameMax(all)];
    const times = (factor) => ends.map((end) => factor * end);
    traces.unshift(...band(ends, times(0.9), times(1.1), "#eef1f4"), line(ends, ends, { color: "#8a97a3", width: 1 }, unlisted));
    return { traces, x: { autorangeoptions: { clipmax: ends[1] } }, y: { autorangeoptions: { clipmax: 1.5 * ends[1] } } };
  },

  Histogram: ({ values }) => ({
    traces: [{ type: "histogram", x: values, nbinsx: 25 }], layout: { bargap: 0.08 }, x: { zeroline: true },
  }),

  Bars: ({ values }) => ({
    traces: [{ type: "bar", orientation: "h", x: values.map(([, value]) => value), hoverinfo: "x" }],
    y: { ...named(values.map(([name]) => name)), autorange: "reversed" }, height: 20 * values.length + 60,
  }),

  Heatmap: ({ rows, columns, values }) => ({
    traces: [{ type: "heatmap", z: values, zmid: 0, colorscale: "RdBu", colorbar: { thickness: 10 } }],
    x: named(columns), y: { ...named(rows), autorange: "reversed" }, height: 16 * rows.length + 140,
  }),
};

/** Each plot is drawn when it first comes near the screen, or before printing. */
function setUpPlots(openCellNamed) {
  const waiting = new Map();
  const observer = new IntersectionObserver(
    (entries) => entries.forEach(({ isIntersecting, target }) => isIntersecting && waiting.get(target)?.()),
    { rootMargin: "400px" },
  );
  document.querySelectorAll(".plot").forEach((node, index) => {
    const plot = DATA.plots[index];
    const { traces, x, y, layout, height = 0 } = KINDS[plot.kind](plot);
    if (height > node.clientHeight) node.style.height = `${height}px`;
    waiting.set(node, () => {
      waiting.delete(node);
      draw(node, traces, { x: { label: plot.x_label, ...x }, y: { label: plot.y_label, ...y }, ...layout });
      node.on("plotly_click", ({ points }) => openCellNamed(points[0].customdata));
    });
    observer.observe(node);
  });
  addEventListener("beforeprint", () => waiting.forEach((drawNow) => drawNow()));
}
