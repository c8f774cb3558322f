// The view of one cell: its measurements, forecast and band, its drivers and its earlier forecasts.

const MOST_DRIVERS = 8;

/** What is to be done with a cell, or what became of it, as `[text, tone]`. */
function statusOf(row) {
  if (row.advice) return [row.advice, row.advice.includes("pass") ? "good" : row.advice.includes("fail") ? "bad" : "note"];
  if (row.stopped) return ["stopped", ""];
  if (row.observed == null) return [row.age == null ? "not begun" : "running", "note"];
  if (row.doubted) return ["finished: in doubt", "warning"];
  if (SPEC == null) return ["finished", ""];
  return [row.observed >= SPEC ? "finished: passed" : "finished: failed", ""];
}

const tag = ([text, tone]) => element("span", { className: `tag ${tone}` }, text);

function describe(row) {
  const parts = [];
  if (row.life != null) {
    const interval = row.low == null ? "" : ` (90% interval ${between(row.low, row.high)})`;
    parts.push("Forecast life ", element("strong", {}, `${life(row.life)} ${UNIT}`), `${interval}. `);
  }
  if (row.observed != null) parts.push("Observed life ", element("strong", {}, `${life(row.observed)} ${UNIT}`), ". ");
  else if (row.age != null) parts.push(`It has run ${life(row.age)} ${UNIT}. `);
  if (row.p != null && row.age < SPEC) parts.push(`Probability of reaching ${life(SPEC)} ${UNIT}: ${chance(row.p)}. `);
  if (row.withheld) parts.push(`Keep it running all the same: ${row.withheld}.`);
  return parts;
}

function drawCell(row) {
  const [age, capacity] = unpack(row.measured);
  const [ahead, curve, low, high] = unpack(row.curve);
  const hovertemplate = `%{x:,.0f} ${UNIT}: %{y:.4~g} Ah<extra></extra>`;
  const traces = low ? band(ahead, low, high, "rgba(31, 111, 181, 0.16)", "90% band") : [];
  const mode = age.length > 60 ? "lines" : "lines+markers";
  traces.push(line(age, capacity, { color: INK, width: 1.5 }, { name: "measured", mode, marker: { size: 5 }, hovertemplate }));
  if (curve) traces.push(line(ahead, curve, { color: COLOURS[0], width: 2 }, { name: "forecast", hovertemplate }));
  const afterKnee = row.knee == null || row.knee < ahead[0] ? -1 : ahead.findIndex((at) => at >= row.knee);
  if (afterKnee >= 0) {
    const marker = { color: COLOURS[1], size: 8, symbol: "diamond" };
    traces.push({ x: [ahead[afterKnee]], y: [curve[afterKnee]], mode: "markers", marker, name: "knee", hovertemplate });
  }
  const top = Math.max(...capacity, ...(curve ?? []));
  const depth = Math.max(top - row.threshold, 0.01 * top);
  const furthest = Math.min(row.high ?? 0, 3 * (row.life ?? 0));
  const end = 1.05 * Math.max(furthest, 1.05 * (row.life ?? 0), row.age ?? 0, row.observed ?? 0, 1.07 * (SPEC ?? 0));
  const shapes = limits(row.threshold);
  if (row.read > 0 && row.read < row.age) {
    const look = { fillcolor: "#e7ebef", line: { width: 0 }, layer: "below", name: "read", showlegend: true };
    shapes.push({ type: "rect", yref: "paper", x0: 0, x1: row.read, y0: 0, y1: 1, ...look });
  }
  draw(byId("cell-plot"), traces, {
    x: { label: `Age (${UNIT})`, range: [0, end] },
    y: { label: "Discharge capacity (Ah)", range: [row.threshold - 0.2 * depth, top + 0.1 * depth] },
    shapes, showlegend: true,
  });
}

/** The lines of end of life and of the spec. */
function limits(threshold) {
  const rule = (text, color, place) => ({
    type: "line", line: { color, width: 1, dash: "dash" }, ...place,
    label: { text, textposition: "start", textangle: 0, font: { size: 11, color }, xanchor: "left", yanchor: "bottom" },
  });
  return [
    rule("end of life", "#b3382c", { xref: "paper", x0: 0, x1: 1, y0: threshold, y1: threshold }),
    SPEC != null && rule("spec", "#8f5f00", { yref: "paper", x0: SPEC, x1: SPEC, y0: 0, y1: 1 }),
  ].filter(Boolean);
}

function drivers(row) {
  const shown = (row.drivers ?? []).filter(([, share]) => Math.abs(share) >= 0.0005).slice(0, MOST_DRIVERS);
  if (!shown.length) return [];
  const reach = Math.max(0.05, ...shown.map(([, share]) => Math.abs(share)));
  const cells = shown.flatMap(([name, share]) => {
    const bar = element("i", { className: share < 0 ? "bad" : "good" });
    const width = (50 * Math.abs(share)) / reach;
    Object.assign(bar.style, { left: `${share < 0 ? 50 - width : 50}%`, width: `${width}%` });
    return [element("span", {}, name), element("div", { className: "track" }, bar), element("span", {}, change(share))];
  });
  return [element("h4", {}, "What drove it, against a typical cell's life"), element("div", { className: "drivers" }, ...cells)];
}

function earlierForecasts(row) {
  if (!row.earlier.length) return [];
  const runs = [...row.earlier, { ...row, date: "now" }];
  const table = element("table");
  const frame = element("div", {}, table);
  new Table(table, [
    { title: "Run", className: "text", value: (run) => run.date },
    { title: "Age", value: (run) => run.age, show: (run) => life(run.age) },
    { title: "Life", value: (run) => run.life ?? run.observed, show: (run) => life(run.life ?? run.observed) },
    { title: "", className: "axis", value: (run) => run.age, show: (run) => lifeTrack(run, axisEnd(runs)) },
    { title: "Advice", className: "text", value: (run) => run.advice },
  ], runs);
  return [element("h4", {}, "How the forecast moved"), frame];
}

const lifeTrack = (row, end) =>
  track([["run", 0, row.observed ?? row.age ?? 0], ["range", row.low, row.high], ["mark", row.life], ["dot", row.observed]], end);

function showCell(row) {
  byId("cell-name").replaceChildren(`${row.id} `, tag(row.set ? [row.set, ""] : statusOf(row)));
  byId("cell-summary").replaceChildren(...describe(row));
  const warnings = [
    row.warning && `Warning: ${row.warning}.`,
    row.extrapolated && "Extrapolated: no finished cell stands behind this forecast.",
  ];
  byId("cell-warnings").replaceChildren(...warnings.filter(Boolean).map((text) => element("p", { className: "warning" }, text)));
  const facts = row.facts.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]);
  const test = facts.length ? [element("h4", {}, "The test"), element("dl", { className: "facts" }, ...facts)] : [];
  const notes = row.notes ? [element("h4", {}, "Repairs and notes"), ...row.notes.map((text) => element("p", { className: "caption" }, text))] : [];
  byId("cell-more").replaceChildren(...earlierForecasts(row), ...drivers(row), ...test, ...notes);
  drawCell(row);
}
