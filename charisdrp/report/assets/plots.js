// Small SVG plots. Text always enters the page as a text node, never as markup.

const byId = (id) => document.getElementById(id);

function add(parent, tag, attributes = {}, text = "") {
  const isSvg = tag === "svg" || parent instanceof SVGElement;
  const element = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function formatNumber(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits));
  const plain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6);
  return (plain ? String(rounded) : rounded.toExponential().replace("+", "")).replace(/^-/, "−");
}

function formatTime(mjd) {
  const date = new Date(Math.round((mjd - 40587) * 86400) * 1000);
  return Number.isNaN(date.getTime()) ? "" : date.toISOString().slice(0, 19).replace("T", " ");
}

function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low <= high ? [low, high] : [0, 1];
}

function padded(values, leastSpan = 0) {
  const [low, high] = extent(values), middle = (low + high) / 2;
  const half = 0.58 * (Math.max(high - low, leastSpan) || Math.abs(middle) / 5 || 1);
  return [low >= 0 ? Math.max(middle - half, -half / 8) : middle - half, middle + half];
}

function multiples([low, high], step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].find((factor) => factor * power >= least) * power;
}

function numberAxis(range, count = 5) {
  const ticks = multiples(range, roundStep((range[1] - range[0]) / count));
  return { range, ticks: ticks.map((value) => [value, formatNumber(value, 6)]) };
}

function timeAxis(mjds) {
  const range = padded(mjds, 4 / 1440), least = (range[1] - range[0]) / 4;
  const steps = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((minutes) => minutes / 1440);
  const step = steps.find((one) => one >= least) ?? roundStep(Math.max(least, 1));
  const part = step < 1 ? [11, 16] : step < 100 ? [5, 10] : [0, 7];
  return { range, ticks: multiples(range, step).map((mjd) => [mjd, formatTime(mjd).slice(...part)]) };
}

// Draws the grid and the labels. Gives the SVG element, and the functions from values to its coordinates.
function addAxes(parent, width, height, xAxis, yAxis) {
  const svg = add(parent, "svg", { class: "plot", viewBox: `0 0 ${width} ${height}` });
  const left = Math.max(56, 6 + 9 * Math.max(...yAxis.ticks.map(([, label]) => label.length)));
  const right = width - 12, top = 8, bottom = height - 20;
  const scale = ([low, high], from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);
  const x = scale(xAxis.range, left, right), y = scale(yAxis.range, bottom, top);
  for (const [value, label] of yAxis.ticks) {
    add(svg, "line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) });
    add(svg, "text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, label);
  }
  for (const [value, label] of xAxis.ticks) {
    add(svg, "line", { class: "grid", x1: x(value), x2: x(value), y1: top, y2: bottom });
    add(svg, "text", { x: x(value), y: height - 5, "text-anchor": "middle" }, label);
  }
  return { svg, x, y, top, bottom };
}

function addTitled(parent, title, note) {
  const figure = add(parent, "figure");
  add(add(figure, "h3", {}, title), "span", {}, note);
  return figure;
}

// One plot against time for each figure that any item has. An item with an `index` stands for a cube.
function addTimePlots(section, items, figures) {
  const colours = ["#3b7be0", "#14a38b", "#9b5de5", "#e0559b", "#7c8a1e", "#2aa7c9", "#8a6b52", "#6b7686"];
  const groups = [...new Set(items.map((item) => item.group))];
  const colour = (group) => colours[groups.indexOf(group) % colours.length];
  const legend = section.querySelector(".legend");
  for (const group of groups) {
    const entry = add(legend, "span");
    add(entry, "i", { style: `color: ${colour(group)}` }, "●");
    entry.append(group);
  }
  if (items.some((item) => Object.keys(item.odd ?? {}).length)) add(legend, "span", { style: "color: var(--odd)" }, "◎ odd");
  const timed = items.filter((item) => item.mjd !== null && formatTime(item.mjd));
  const shown = timed.length ? timed : items, untimed = items.length - timed.length;
  const place = (item) => (timed.length ? item.mjd : items.indexOf(item) + 1);
  const xAxis = timed.length ? timeAxis(shown.map(place)) : numberAxis(padded(shown.map(place), 4));
  add(legend, "span", {}, timed.length ? `against UTC${untimed ? `; ${untimed} without a time left out` : ""}` : "in file order");

  for (const { key, title, unit, tolerance, relative_tolerance: share } of figures) {
    const points = shown.filter((item) => key in item.figures), values = points.map((item) => item.figures[key]);
    if (!points.length) continue;
    // At least the tolerance wide, so that a steady night looks steady.
    const yAxis = numberAxis(padded(values, Math.max(tolerance, share * Math.abs(values[0]))), 4);
    const { svg, x, y } = addAxes(addTitled(section.querySelector(".plots"), title, unit), 250, 130, xAxis, yAxis);
    svg.dataset.figure = key;
    for (const item of points) {
      const value = item.figures[key], remark = item.odd?.[key];
      const dot = add(svg, "circle", { cx: x(place(item)), cy: y(value), r: points.length > 80 ? 2 : 3.2, fill: colour(item.group) });
      if (remark) dot.classList.add("odd");
      if ("index" in item) dot.dataset.cube = item.index;
      add(dot, "title", {}, `${item.name}\n${remark ?? formatNumber(value, 4)}`);
    }
  }
}

// How the spots moved beyond their common offset: a stroke from each of some places on the detector.
function addArrowPlot(parent, { name, arrows }) {
  const longest = Math.max(...arrows.map(([, , dx, dy]) => Math.hypot(dx, dy)));
  const figure = addTitled(parent, name, `up to ${formatNumber(longest, 2)} pixel`);
  const axis = (column) => numberAxis(padded(arrows.map((arrow) => arrow[column])), 4);
  const { svg, x, y } = addAxes(figure, 250, 210, axis(0), axis(1)), scale = 13 / (longest || 1);
  svg.classList.add("arrows");
  for (const [column, row, dx, dy] of arrows) {
    add(svg, "path", { class: "trace", d: `M${x(column)} ${y(row)}l${dx * scale} ${-dy * scale}` });
    add(svg, "circle", { class: "sample", cx: x(column), cy: y(row), r: 1 });
  }
}
