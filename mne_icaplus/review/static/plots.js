// Drawing on canvases: lines, axes and scalp maps.

export const BEFORE = "#e8853d";
export const AFTER = "#0b3c5d";
export const MUTED = "#5d6b79";
export const GRID = "#e8ecf0";

/** Clear a canvas, and return its context with its size in CSS pixels. */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", lineJoin: "bevel", textBaseline: "middle" });
  return { pen, width, height };
}

export const linear = (from, to, first, last) => (value) =>
  first + ((value - from) * (last - first)) / (to - from || 1);

export function text(pen, words, x, y, textAlign = "left", fillStyle = MUTED, widest = undefined) {
  Object.assign(pen, { textAlign, fillStyle }).fillText(words, x, y, widest);
}

/** Stroke values whose places are given by their index. */
export function line(pen, values, xOfIndex, y, strokeStyle, lineWidth = 1) {
  pen.beginPath();
  values.forEach((value, index) => pen.lineTo(xOfIndex(index), y(value)));
  Object.assign(pen, { strokeStyle, lineWidth }).stroke();
}

/** Draw grid lines at round values, with their labels under `bottom`. */
export function ticks(pen, from, to, x, bottom, unit) {
  const rough = ((to - from) * 64) / (x(to) - x(from));
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((each) => each * decade >= rough);
  for (let count = Math.ceil(from / step); count * step <= to; count++) {
    const at = x(count * step);
    pen.fillStyle = GRID;
    pen.fillRect(Math.round(at), 0, 1, bottom);
    const align = at < 16 ? "left" : at > x(to) - 20 ? "right" : "center";
    text(pen, `${+(count * step).toFixed(3)} ${unit}`, at, bottom + 8, align);
  }
}

export function drawSpectra(canvas, frequencies, rows, colours) {
  const { pen, width, height } = surface(canvas);
  if (!frequencies.length) return;
  const values = rows.flat();
  const high = Math.max(...values);
  const low = Math.max(Math.min(...values), high - 80);
  const x = linear(0, frequencies.at(-1), 22, width);
  const y = linear(low, high, height - 18, 3);
  ticks(pen, 0, frequencies.at(-1), x, height - 16, "Hz");
  text(pen, Math.round(high), 19, 7, "right");
  text(pen, Math.round(low), 19, height - 23, "right");
  rows.forEach((row, index) => line(pen, row, (at) => x(frequencies[at]), (v) => y(Math.max(v, low)), colours[index]));
}

export function drawCourse(canvas, { span, course }, subtracted) {
  const { pen, width, height } = surface(canvas);
  const values = [...course, ...subtracted];
  const y = linear(Math.min(...values), Math.max(...values), height - 18, 3);
  const x = linear(0, course.length - 1, 0, width);
  ticks(pen, ...span, linear(...span, 0, width), height - 16, "s");
  line(pen, course, x, y, AFTER, 0.9);
  if (subtracted.some(Boolean)) line(pen, subtracted, x, y, BEFORE, 1.1);
}

// From zero outwards: red for positive and blue for negative, as in MNE.
const REDS = [[247, 247, 247], [244, 165, 130], [200, 70, 62], [120, 8, 34]];
const BLUES = [[247, 247, 247], [146, 197, 222], [52, 128, 185], [10, 58, 110]];

function colourOf(value) {
  const stops = value > 0 ? REDS : BLUES;
  const place = Math.min(Math.abs(value), 0.999) * 3;
  const [low, high] = stops.slice(Math.floor(place));
  return low.map((part, index) => part + (high[index] - part) * (place % 1));
}

export function drawMap(canvas, { map, weights }, sensors) {
  const { pen, width, height } = surface(canvas);
  if (!map) return drawWeights(pen, width, height, weights);
  const values = Int8Array.from(atob(map), (each) => each.charCodeAt(0));
  const size = Math.sqrt(values.length);
  const image = new ImageData(size, size);
  values.forEach((value, index) => image.data.set([...colourOf(value / 127), 255], 4 * index));
  const picture = Object.assign(document.createElement("canvas"), { width: size, height: size });
  picture.getContext("2d").putImageData(image, 0, 0);

  const radius = Math.min(width, height) * 0.45;
  pen.translate(width / 2, height - radius - 1);
  const head = new Path2D();
  head.arc(0, 0, radius, 0, 2 * Math.PI);
  pen.save();
  pen.clip(head);
  pen.drawImage(picture, -radius, -radius, 2 * radius, 2 * radius);
  pen.restore();
  line(pen, [0.99, 1.14, 0.99], (index) => 0.14 * radius * (index - 1), (v) => -v * radius, MUTED);
  pen.stroke(head);
  pen.fillStyle = "#0007";
  for (const [x, y] of sensors) pen.fillRect(x * radius - 0.6, -y * radius - 0.6, 1.2, 1.2);
}

function drawWeights(pen, width, height, weights) {
  const step = height / 6;
  weights.forEach(([name, weight], index) => {
    text(pen, name, 0.5 * width, (index + 0.5) * step, "right", MUTED, 0.5 * width);
    pen.fillStyle = `rgb(${colourOf(0.7 * Math.sign(weight))})`;
    pen.fillRect(0.54 * width, (index + 0.2) * step, 0.46 * width * Math.abs(weight), 0.6 * step);
  });
}
