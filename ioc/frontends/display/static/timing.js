// The timing diagram of one sequencer function.
const [LEFT, ROW, HIGH] = [62, 15, 9];

export function duration(ns) {
  const [unit, size] = [["s", 1e9], ["ms", 1e6], ["\u00b5s", 1e3], ["ns", 1]].find(([, size]) => ns >= size) ?? ["", 1];
  return `${Number((ns / size).toPrecision(4))} ${unit}`.trim();
}

export function drawTiming(svg, { durations, lines }) {
  const add = (tag, attributes, text = "") => {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
  };
  const [width, height] = [svg.clientWidth, lines.length * ROW + 4];
  svg.replaceChildren();
  svg.setAttribute("height", height + 16);
  const times = durations.reduce((sums, ns) => [...sums, sums.at(-1) + ns], [0]);
  const edges = times.map((ns) => LEFT + ((width - LEFT - 2) * ns) / times.at(-1));
  let labelled = -Infinity;
  edges.forEach((x, index) => {
    add("line", { x1: x, x2: x, y1: 0, y2: height });
    const last = index === edges.length - 1;
    if (last || (x - labelled > 56 && width - x > 84)) {
      add("text", { x, y: height + 12, "text-anchor": last ? "end" : "middle" }, duration(times[index]));
      labelled = x;
    }
  });
  lines.forEach(([name, levels], row) => {
    const base = (row + 1) * ROW - 2;
    const steps = levels.map((level, index) => `V${base - level * HIGH}H${edges[index + 1]}`);
    const moving = new Set(levels).size > 1;
    const d = `M${LEFT} ${base - levels[0] * HIGH}${steps.join("")}`;
    add("path", { d: `${d}V${base}H${LEFT}Z`, class: `high ${moving ? "moving" : ""}` });
    add("path", { d, class: moving ? "moving" : "" });
    add("text", { x: LEFT - 8, y: base - 1, "text-anchor": "end" }, name);
  });
}
