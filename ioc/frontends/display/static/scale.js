// Chooses the range of pixel values to show, and maps it to colours.

function sortedSample(pixels, size) {
  // Zeros are the unread background of a subarray. An odd stride avoids sampling one column.
  const lit = pixels.filter((value) => value !== 0 && Number.isFinite(value));
  const stride = Math.floor(lit.length / size) | 1;
  return lit.filter((_, index) => index % stride === 0).sort();
}

// IRAF's method: fit a line to the sorted sample, rejecting outliers, and widen its slope.
function zscale(sample, contrast = 0.25) {
  let points = Array.from(sample, (value, index) => [index, value]);
  let slope = 0;
  for (let round = 0; round < 5 && points.length > sample.length / 2; round++) {
    const mean = (of) => points.reduce((sum, point) => sum + of(point), 0) / points.length;
    const [meanX, meanY] = [mean(([x]) => x), mean(([, y]) => y)];
    slope = mean(([x, y]) => (x - meanX) * (y - meanY)) / mean(([x]) => (x - meanX) ** 2) || 0;
    const residual = ([x, y]) => y - meanY - slope * (x - meanX);
    const limit = 2.5 * Math.sqrt(mean((point) => residual(point) ** 2));
    points = points.filter((point) => Math.abs(residual(point)) <= limit);
  }
  const middle = sample.length >> 1;
  const reach = (middle * slope) / contrast;
  return [Math.max(sample[0], sample[middle] - reach), Math.min(sample.at(-1), sample[middle] + reach)];
}

export function limits(pixels, method) {
  const sample = sortedSample(pixels, { zscale: 1000, percent: 50000, minmax: Infinity }[method]);
  if (!sample.length) return [0, 1];
  const cut = method === "percent" ? Math.floor(sample.length * 0.0025) : 0;
  const [low, high] = method === "zscale" ? zscale(sample) : [sample[cut], sample.at(-1 - cut)];
  return high > low ? [low, high] : [low - 1, low + 1];
}

const STRETCHES = {
  linear: (x) => x,
  sqrt: Math.sqrt,
  asinh: (x) => Math.asinh(10 * x) / Math.asinh(10),
  log: (x) => Math.log10(1 + 999 * x) / 3,
};
const COLOURS = {
  grey: (x) => [x, x, x],
  heat: (x) => [1.7 * x, 1.8 * x - 0.75, x < 0.45 ? 0.9 * x : Math.max(0.7 - 0.65 * x, 4 * x - 3)],
};
const LEVELS = 4096;

export function paint(pixels, width, [low, high], stretch, colours) {
  const table = new Uint8ClampedArray(4 * LEVELS).fill(255);
  for (let level = 0; level < LEVELS; level++) {
    table.set(COLOURS[colours](STRETCHES[stretch](level / (LEVELS - 1))).map((x) => 255 * x), 4 * level);
  }
  const image = new ImageData(width, pixels.length / width);
  const [from, to] = [new Uint32Array(table.buffer), new Uint32Array(image.data.buffer)];
  const scale = (LEVELS - 1) / (high - low);
  pixels.forEach((value, index) => {
    to[index] = from[Math.min(LEVELS - 1, Math.max(0, (value - low) * scale)) | 0];
  });
  return image;
}
