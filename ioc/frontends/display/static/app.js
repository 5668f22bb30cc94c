// Polls the IOC and fills the page in. Users' text only ever goes into textContent.
import { drawTiming, duration } from "./timing.js";
import { Viewer } from "./viewer.js";

const POLL_MS = 250;
const byId = (id) => document.getElementById(id);

async function get(...parts) {
  const response = await fetch(parts.map(encodeURIComponent).join("/"), { signal: AbortSignal.timeout(10000) });
  if (!response.ok) throw new Error(response.statusText);
  return response;
}

async function fill(viewer, ...parts) {
  const response = await get(...parts);
  viewer.show(new Float32Array(await response.arrayBuffer()), Number(response.headers.get("X-Width")));
}

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

class Panel {
  constructor({ name, infrared }) {
    this.name = name;
    this.root = byId("array").content.firstElementChild.cloneNode(true);
    this.root.id = `array-${name}`;
    this.find = (selector) => this.root.querySelector(selector);
    byId("arrays").append(this.root);
    this.viewer = new Viewer(this.find(".picture"));
    Object.assign(this.find(".source"), { hidden: infrared, value: infrared ? "image" : "preview" });
    this.seen = {};
  }

  // Runs `update` only when what it shows has changed.
  async when(topic, state, update) {
    const key = JSON.stringify(state);
    if (this.seen[topic] !== key) await update();
    this.seen[topic] = key;
  }

  show(field, text, alarm = 0) {
    const target = this.find(`[data-show=${field}]`);
    if (target.textContent !== text) target.textContent = text;
    for (const level of [1, 2, 3]) target.classList.toggle(`alarm${level}`, alarm === level);
    return target;
  }

  async update(array) {
    const { signals } = array;
    const v = Object.fromEntries(Object.entries(signals).map(([name, { value }]) => [name, value]));
    const busy = !["Idle", "Error"].includes(v.state);
    this.show("name", array.name);
    this.show("state", v.state, signals.state.alarm).classList.toggle("busy", busy);
    const { caption } = array;
    this.show("object", caption?.object ?? "");
    const fate = caption?.files.length ? caption.files[0].split("/").at(-1) : (caption?.outcome ?? "being written");
    const lost = ["kept", "failed"].includes(caption?.outcome);
    this.show("image", caption ? `${caption.id} \u00b7 ${fate}` : "", lost ? 2 : 0).title = caption?.cause ?? "";
    this.show("left", busy ? `${v.remaining.toFixed(1)} s left` : "");
    this.show("sampling", array.sampled ? `${v.mode}, ${v.reads} read${v.reads > 1 ? "s" : ""}` : "CCD");
    this.show("integration", `${v.time} s` + (v.coadds > 1 ? ` \u00d7 ${v.coadds} coadds` : ""));
    this.show("series", `${v.done} done` + (v.imageMode === "Multiple" ? ` of ${v.images}` : "") + `, ${v.counter} in all`);
    this.show("frame", `${v.frameTime === null ? "unknown" : duration(v.frameTime * 1e9)}, ${v.subarrays}`, signals.frameTime.alarm);
    this.show("file", v.unsaved ? `${v.unsaved} not saved` : v.file.split("/").at(-1), signals.unsaved.alarm).title = v.file;
    this.show("message", v.message, signals.message.alarm);
    if (signals.sequencer) this.show("program", `${array.program} \u00b7 ${v.sequencer}`, signals.sequencer.alarm);
    this.find("progress").value = v.progress;
    this.find(".source option[value=image]").textContent = `Raw segment ${v.segment}`;

    await this.when("pointers", array.pointers, () => {
      const rows = array.pointers.map(([name, kind, value]) => {
        const row = Object.assign(document.createElement("div"), { title: kind });
        row.append(element("dt", name), element("dd", value));
        return row;
      });
      this.find(".pointers").replaceChildren(...rows);
    });
    const chooser = this.find(".function");
    await this.when("functions", array.functions, () => {
      const chosen = [chooser.value, array.functions.find((name) => /^Read/.test(name)), array.functions[0]];
      chooser.replaceChildren(...array.functions.map((name) => element("option", name)));
      chooser.value = chosen.find((name) => array.functions.includes(name));
    });
    const svg = this.find(".timing");
    svg.closest(".card").hidden = !array.functions.length;
    await this.when("timing", [chooser.value, array.loads, svg.clientWidth], async () => {
      if (chooser.value) drawTiming(svg, await (await get("function", this.name, chooser.value)).json());
    });
    const source = this.find(".source").value;
    await this.when("image", [source, array.version[source]], async () => {
      if (array.version[source]) await fill(this.viewer, source, this.name);
    });
  }
}

// An array's picture card, alone.
class Mosaic {
  constructor() {
    const card = byId("array").content.querySelector(".picture").cloneNode(true);
    for (const part of card.querySelectorAll(".source, .pill")) part.remove();
    card.querySelector("h2").textContent = "Mosaic";
    byId("mosaic").append(card);
    this.viewer = new Viewer(card);
  }

  async update(version) {
    if (version && version !== this.seen) await fill(this.viewer, "mosaic");
    this.seen = version;
  }
}

const mosaic = new Mosaic();
let panels = [];

function showHealth(text, problem) {
  Object.assign(byId("health"), { textContent: text, className: problem ? "pill alarm2" : "pill" });
  Object.assign(byId("alarm"), { textContent: problem, hidden: !problem });
}

async function poll() {
  try {
    const state = await (await get("state")).json();
    document.title = `${state.name} \u00b7 arrayioc`;
    byId("name").textContent = state.name;
    byId("prefix").textContent = state.prefix;
    const emulated = state.arrays.filter((array) => array.emulated).length;
    byId("emulated").textContent = !emulated ? "" : emulated < state.arrays.length ? "Partly emulated \u00b7" : "Emulated hardware \u00b7";
    showHealth(state.state.value, state.message);
    if (String(panels.map((panel) => panel.name)) !== String(state.arrays.map((array) => array.name))) {
      byId("arrays").replaceChildren();
      panels = state.arrays.map((array) => new Panel(array));
    }
    byId("mosaic").hidden = state.mosaic === null;
    await mosaic.update(state.mosaic);
    await Promise.all(panels.map((panel, index) => panel.update(state.arrays[index])));
  } catch (error) {
    showHealth("Disconnected", `The IOC does not answer (${error.message}). What is shown may be out of date.`);
    for (const panel of [mosaic, ...panels]) panel.seen = {};
  }
  setTimeout(poll, POLL_MS);
}

poll();
