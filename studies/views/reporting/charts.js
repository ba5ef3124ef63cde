"use strict";

// Text goes in through append(), which never reads it as markup.
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter((child) => child !== null));
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function format(value, digits = 5) {
  if (value === null) return "–";
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded);
}

// Maps the range of `values` to pixels from..to, with round ticks.
function scale(values, from, to, { log = false, ticks = 4 } = {}) {
  const warp = log ? Math.log10 : (value) => value;
  const known = values.filter((value) => value !== null).map(warp);
  let low = known.reduce((a, b) => Math.min(a, b), known[0] ?? 0);
  let high = known.reduce((a, b) => Math.max(a, b), low);
  if (high - low <= 1e-6 * Math.abs(high)) {
    const margin = Math.abs(high) / 10 || 1;
    [low, high] = [low - margin, high + margin];
  }
  const rough = (high - low) / ticks, decade = 10 ** Math.floor(Math.log10(rough));
  const step = log ? Math.ceil(rough) : decade * [1, 2, 5, 10].find((m) => m * decade >= rough * 0.999);
  const map = (value) => from + ((warp(value) - low) / (high - low)) * (to - from);
  map.ticks = [];
  for (let i = Math.ceil(low / step - 1e-9); i * step <= high + step * 1e-9; i++)
    map.ticks.push(log ? 10 ** (i * step) : i * step);
  return map;
}

function axes(x, y, box, xLabel = format) {
  return [
    ...y.ticks.flatMap((tick) => [
      svg("line", { class: "grid", x1: box.left, x2: box.right, y1: y(tick), y2: y(tick) }),
      svg("text", { x: box.left - 6, y: y(tick) + 4, "text-anchor": "end" }, format(tick, 7)),
    ]),
    ...x.ticks.map((tick) =>
      svg("text", { x: x(tick), y: box.bottom + 17, "text-anchor": "middle" }, xLabel(tick))),
  ];
}

const TRAIL_NAMES = { objective: "objective", violation: "violation", theta: "θ", delta: "δ", ratio: "ratio" };

// One trail along the iterations. Pointing at it calls seek(row); mark(row) moves its cursor.
function trailChart(trails, name, seek, lowest) {
  const raw = trails[name], last = raw.length - 1, width = 480;
  const box = { left: 58, right: width - 14, top: 22, bottom: 84 };
  const clamp = {
    ratio: (value) => Math.min(Math.max(value, -1), 2),
    violation: (value) => Math.max(value, 1e-9),
  }[name] ?? ((value) => value);
  const values = raw.map((value) => (value === null ? null : clamp(value)));
  const known = values.filter((value) => value !== null), least = known.reduce((a, b) => Math.min(a, b), Infinity);
  const log = name === "violation" || (name !== "ratio" && least > 0 && known.some((v) => v > 20 * least));
  const span = { ratio: [-1, 2], violation: [1e-9, 1e-6], theta: log ? [1] : [0, 1] }[name] ?? [];
  const x = scale([0, Math.max(last, 1)], box.left, box.right, { ticks: 7 });
  const y = scale([...known, ...span], box.bottom, box.top, { log, ticks: 3.5 });
  x.ticks = lowest ? x.ticks.filter(Number.isInteger) : [];

  const at = (i) => `${x(i).toFixed(1)},${y(values[i]).toFixed(1)}`;
  const rows = [...values.keys()].filter((i) => values[i] !== null);
  const dots = (kind, chosen) =>
    svg("path", { class: `dots ${kind}`, d: rows.filter(chosen).map((i) => `M${at(i)}h0`).join("") });
  const upright = (kind, i) => svg("line", { class: kind, x1: x(i), x2: x(i), y1: box.top - 3, y2: box.bottom + 3 });
  const line = rows.map((i) => (i && values[i - 1] !== null ? `L${at(i)}` : `M${at(i)}h0`)).join("");
  const cursor = upright("cursor", last), label = svg("text", { class: "name", x: box.left, y: 13 });
  const node = svg(
    "svg",
    { class: `trail ${name}`, viewBox: `0 0 ${width} ${lowest ? 106 : 92}`, role: "img", "aria-label": name },
    axes(x, y, box),
    [...raw.keys()].filter((i) => i && trails.stage[i] !== trails.stage[i - 1]).map((i) => upright("stage", i)),
    name === "ratio"
      ? [svg("line", { class: "threshold", x1: box.left, x2: box.right, y1: y(0.1), y2: y(0.1) }), dots("", () => true)]
      : svg("path", { class: "curve", d: line }),
    ["violation", "theta"].includes(name) ? dots("restoration", (i) => trails.restoration[i] === 1) : null,
    ["delta", "ratio"].includes(name) ? dots("rejected", (i) => trails.accepted[i] === 0) : null,
    cursor,
    label,
  );
  const point = (event) => {
    if (!event.buttons) return;
    const pixel = new DOMPoint(event.clientX, event.clientY).matrixTransform(node.getScreenCTM().inverse()).x;
    seek(Math.min(Math.max(Math.round(((pixel - box.left) / (box.right - box.left)) * last), 0), last));
  };
  node.onpointerdown = node.onpointermove = point;
  const mark = (row) => {
    fill(cursor, { x1: x(row), x2: x(row) }, []);
    label.textContent = `${TRAIL_NAMES[name]} = ${format(raw[row])}`;
  };
  return { node, mark };
}

// Only a case that is feasible and has converged is an optimum.
function standing({ status, feasible }) {
  if (status === "failed") return "failed";
  return !feasible ? "infeasible" : status === "converged" ? "optimum" : "unconverged";
}

const PALETTE = ["#1f66ad", "#d9731a", "#2a8c57", "#8452a8", "#0f8f9c", "#a8527a", "#6b6b1f", "#555"];

// The objective against one parameter, with a curve through the optima for each value of the rest.
function tradeOffChart(sweep, along, choose) {
  const values = sweep.values[along], numeric = values.every((value) => typeof value === "number");
  const place = (one) => (numeric ? values[one.index[along]] : one.index[along]);
  const box = { left: 64, right: 540, top: 28, bottom: 300 };
  const x = scale(sweep.cases.filter((one) => !numeric || one.objective !== null).map(place), box.left + 24, box.right - 24, { ticks: 7 });
  const y = scale(sweep.cases.map((one) => one.objective), box.bottom - 12, box.top + 12, { ticks: 7 });
  if (!numeric) x.ticks = [...values.keys()];
  const series = new Map();
  for (const one of sweep.cases) {
    const key = sweep.parameters.flatMap((name, i) => (i === along ? [] : `${name} = ${sweep.values[i][one.index[i]]}`)).join(", ");
    series.set(key, [...(series.get(key) ?? []), one]);
  }
  const objective = sweep.cases.find((one) => one.run)?.run.facts.objective_name ?? "objective";
  const chart = svg(
    "svg",
    { class: "trade-off", viewBox: "0 0 560 342" },
    axes(x, y, box, numeric ? format : (i) => String(values[i])),
    svg("text", { class: "name", x: box.left, y: 14 }, objective),
    svg("text", { class: "name", x: (box.left + box.right) / 2, y: 337, "text-anchor": "middle" }, sweep.parameters[along]),
  );
  const legend = html("p", { class: "note" }, "● optimum, ○ not converged, ✕ infeasible");
  [...series].forEach(([key, cases], i) => {
    const colour = PALETTE[i % PALETTE.length];
    const shown = cases.filter((one) => one.objective !== null).sort((a, b) => place(a) - place(b));
    const points = shown.filter((one) => standing(one) === "optimum").map((one) => `${x(place(one))},${y(one.objective)}`);
    if (numeric) chart.append(svg("polyline", { class: "curve", style: `stroke:${colour}`, points: points.join(" ") }));
    for (const one of shown) {
      const kind = standing(one), round = kind === "optimum" || kind === "unconverged";
      const mark = svg("path", {
        class: `point ${kind}`,
        transform: `translate(${x(place(one))},${y(one.objective)})`,
        d: round ? "M-5,0a5,5 0 1 0 10,0a5,5 0 1 0 -10,0" : "M-5,-5L5,5M-5,5L5,-5",
        stroke: colour,
        fill: kind === "optimum" ? colour : "#fff",
      }, svg("title", {}, `${one.label}: ${format(one.objective)} (${kind})`));
      mark.onclick = () => choose(one);
      chart.append(mark);
    }
    if (key) legend.append(html("span", { style: `color:${colour};display:inline-block;margin-left:14px` }, `━ ${key}`));
  });
  return [chart, legend];
}
