// One image, with row 0 at the bottom as astronomers expect. Drag pans it, and the wheel zooms.
import { limits, paint } from "./scale.js";

const number = (value) => String(Number(value.toPrecision(7)));

export class Viewer {
  constructor(card) {
    this.find = (selector) => card.querySelector(selector);
    this.canvas = this.find("canvas");
    this.picture = document.createElement("canvas");
    for (const control of [".range", ".stretch", ".colours"]) this.find(control).onchange = () => this.colour();
    this.find(".in").onclick = () => this.zoomBy(2);
    this.find(".out").onclick = () => this.zoomBy(0.5);
    this.find(".fit").onclick = this.canvas.ondblclick = () => this.fit();
    this.canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoomBy(event.deltaY < 0 ? 1.25 : 0.8, event);
    };
    this.canvas.onpointermove = (event) => this.point(event);
    this.canvas.onpointerleave = () => this.point(null);
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  show(pixels, width) {
    const height = pixels.length / width;
    const resized = width !== this.width || height !== this.height;
    Object.assign(this, { pixels, width, height });
    Object.assign(this.picture, { width, height });
    if (resized) this.fit();
    this.find(".empty").hidden = true;
    this.colour();
  }

  colour() {
    if (!this.pixels) return;
    this.range = limits(this.pixels, this.find(".range").value);
    const image = paint(this.pixels, this.width, this.range, this.find(".stretch").value, this.find(".colours").value);
    this.picture.getContext("2d").putImageData(image, 0, 0);
    this.draw();
  }

  fit() {
    Object.assign(this, { zoom: 1, x: this.width / 2, y: this.height / 2 });
    this.draw();
  }

  get scale() {
    return this.zoom * Math.min(this.canvas.clientWidth / this.width, this.canvas.clientHeight / this.height);
  }

  under({ offsetX, offsetY }) {
    return [
      this.x + (offsetX - this.canvas.clientWidth / 2) / this.scale,
      this.y - (offsetY - this.canvas.clientHeight / 2) / this.scale,
    ];
  }

  zoomBy(factor, event) {
    if (!this.pixels) return;
    const [x, y] = event ? this.under(event) : [this.x, this.y];
    const zoom = Math.min(256, Math.max(1, this.zoom * factor));
    this.x = x + ((this.x - x) * this.zoom) / zoom;
    this.y = y + ((this.y - y) * this.zoom) / zoom;
    this.zoom = zoom;
    this.draw();
  }

  point(event) {
    this.pointer = event && { offsetX: event.offsetX, offsetY: event.offsetY };
    if (this.pixels && event?.buttons === 1) {
      this.x -= event.movementX / this.scale;
      this.y += event.movementY / this.scale;
      this.draw();
    }
    this.report();
  }

  report() {
    if (!this.pixels) return;
    const [x, y] = this.pointer ? this.under(this.pointer).map(Math.floor) : [-1, -1];
    const inside = x >= 0 && y >= 0 && x < this.width && y < this.height;
    this.find(".cursor").textContent = inside
      ? `x ${x}, y ${y}: ${number(this.pixels[y * this.width + x])}`
      : `${this.width} \u00d7 ${this.height}`;
  }

  draw() {
    if (!this.pixels || !this.range) return;
    const { canvas, scale } = this;
    const ratio = devicePixelRatio;
    [canvas.width, canvas.height] = [canvas.clientWidth * ratio, canvas.clientHeight * ratio];
    const context = canvas.getContext("2d");
    context.imageSmoothingEnabled = scale < 1;
    context.imageSmoothingQuality = "high";
    context.setTransform(scale * ratio, 0, 0, -scale * ratio, canvas.width / 2, canvas.height / 2);
    context.drawImage(this.picture, -this.x, -this.y);
    const [low, high] = this.range.map((value) => Number(value.toPrecision(5)));
    this.find(".limits").textContent = `${low} to ${high} \u00b7 zoom ${Number(this.zoom.toFixed(1))}\u00d7`;
    this.report();
  }
}
