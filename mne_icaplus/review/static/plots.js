// Drawing on canvases: lines, axes, images and topographies.

export const BEFORE = "#e8853d";
export const AFTER = "#0b3c5d";
export const MUTED = "#5d6b79";
export const FAULT = "#b3261e";
export const GRID = "#e8ecf0";

/** Clear a canvas, and return its context with its size in CSS pixels. */
export function clearCanvas(canvas) {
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

/** List round values in a range, at least `apart` pixels from each other. */
function roundValues(from, to, place, apart) {
  const rough = ((to - from) * apart) / Math.abs(place(to) - place(from));
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((each) => each * decade >= rough);
  const values = [];
  for (let count = Math.ceil(from / step); count * step <= to; count++) values.push(+(count * step).toPrecision(9));
  return values;
}

/** Draw grid lines at round values, with their labels under `bottom`. */
export function ticks(pen, from, to, x, bottom, unit) {
  for (const value of roundValues(from, to, x, 52)) {
    const at = x(value);
    pen.fillStyle = GRID;
    pen.fillRect(Math.round(at), 0, 1, bottom);
    const align = at < 16 ? "left" : at > x(to) - 20 ? "right" : "center";
    text(pen, `${value} ${unit}`, at, bottom + 8, align);
  }
}

/** Space the frequencies by octaves, so that alpha has room at any sampling rate. */
export function drawSpectra(canvas, frequencies, rows, colours) {
  const { pen, width, height } = clearCanvas(canvas);
  if (frequencies.length < 2) return;
  const values = rows.flat();
  const high = Math.max(...values);
  const low = Math.max(Math.min(...values), high - 60);
  const octaves = linear(Math.log2(frequencies[0]), Math.log2(frequencies.at(-1)), 24, width);
  const x = (hertz) => octaves(Math.log2(hertz));
  const y = linear(low, high, height - 18, 3);
  const round = x(2) - x(1) > 24 ? [1, 2, 5, 10, 20, 50, 100] : [1, 3, 10, 30, 100];
  for (const hertz of round.filter((each) => x(each) >= 24 && x(each) < width - 10)) {
    pen.fillStyle = GRID;
    pen.fillRect(Math.round(x(hertz)), 0, 1, height - 16);
    text(pen, hertz, x(hertz), height - 8, "center");
  }
  text(pen, "Hz", 0, height - 8);
  text(pen, Math.round(high), 20, 7, "right");
  text(pen, Math.round(low), 20, height - 23, "right");
  rows.forEach((row, index) => line(pen, row, (at) => x(frequencies[at]), (v) => y(Math.max(v, low)), colours[index]));
}

const AXIS_WIDTH = 40;

/** Draw the means before and after, each in a band of one standard error. */
export function drawAverage(canvas, span, { mean, error }, [low, high]) {
  const { pen, width, height } = clearCanvas(canvas);
  const [y, bottom] = [linear(low, high, height - 18, 4), height - 16];
  const time = linear(...span, AXIS_WIDTH, width);
  const x = linear(0, mean[0].length - 1, AXIS_WIDTH, width);
  ticks(pen, ...span, time, bottom, "s");
  for (const value of roundValues(low, high, y, 24)) {
    text(pen, value, AXIS_WIDTH - 5, Math.max(y(value), 6), "right");
    pen.fillStyle = value ? GRID : "#aab4be";
    pen.fillRect(AXIS_WIDTH, Math.round(y(value)), width, 1);
  }
  pen.fillStyle = "#aab4be";
  if (span[0] <= 0) pen.fillRect(Math.round(time(0)), 0, 1, bottom);
  [BEFORE, AFTER].forEach((colour, row) => {
    pen.beginPath();
    mean[row].forEach((value, at) => pen.lineTo(x(at), y(value + error[row][at])));
    for (let at = mean[row].length - 1; at >= 0; at--) pen.lineTo(x(at), y(mean[row][at] - error[row][at]));
    Object.assign(pen, { fillStyle: `${colour}30` }).fill();
  });
  [BEFORE, AFTER].forEach((colour, row) => line(pen, mean[row], x, y, colour, 1.3));
}

/** Return the least and the greatest value that some averages reach with their errors. */
export function rangeOf(averages) {
  const reach = (sign) =>
    averages.flatMap(({ mean, error }) =>
      mean.map((row, at) => row.reduce((most, value, time) => Math.max(most, sign * value + error[at][time]), 0)),
    );
  return [-Math.max(...reach(-1)), Math.max(...reach(1))];
}

export function drawTimeCourse(canvas, { span, course }, subtracted) {
  const { pen, width, height } = clearCanvas(canvas);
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

const bytesOf = (encoded) => Int8Array.from(atob(encoded), (each) => each.charCodeAt(0));

/** Turn bytes from -127 to 127 into colours, with an opacity from 0 to 127 for each. */
function imageOf(encoded, nColumns, opacities) {
  const values = bytesOf(encoded);
  const size = { width: nColumns, height: values.length / nColumns };
  const image = new ImageData(size.width, size.height);
  values.forEach((value, at) => image.data.set([...colourOf(value / 127), 2.01 * (opacities?.[at] ?? 127)], 4 * at));
  const picture = Object.assign(document.createElement("canvas"), size);
  picture.getContext("2d").putImageData(image, 0, 0);
  return picture;
}

/** Draw a row for each trial, the first at the top. */
export function drawImage(canvas, encoded, { span, n_columns, n_rows }) {
  const { pen, width, height } = clearCanvas(canvas);
  pen.imageSmoothingEnabled = false;
  ticks(pen, ...span, linear(...span, AXIS_WIDTH, width), height - 16, "s");
  pen.drawImage(imageOf(encoded, n_columns), AXIS_WIDTH, 0, width - AXIS_WIDTH, height - 16);
  text(pen, 1, AXIS_WIDTH - 5, 7, "right");
  text(pen, n_rows, AXIS_WIDTH - 5, height - 23, "right");
}

// Where no sensor is near. It is not white, which is a weight of zero.
const UNMEASURED = "#d9d9d9";

export function drawTopography(canvas, { map, weights }, { sensors, coverage }) {
  const { pen, width, height } = clearCanvas(canvas);
  if (!map) return drawWeights(pen, width, height, weights);
  const opacities = bytesOf(coverage);
  const picture = imageOf(map, Math.sqrt(opacities.length), opacities);
  const radius = Math.min(width, height) * 0.45;
  pen.translate(width / 2, height - radius - 1);
  const head = new Path2D();
  head.arc(0, 0, radius, 0, 2 * Math.PI);
  pen.save();
  pen.clip(head);
  Object.assign(pen, { fillStyle: UNMEASURED }).fill(head);
  pen.drawImage(picture, -radius, -radius, 2 * radius, 2 * radius);
  pen.restore();
  line(pen, [0.99, 1.14, 0.99], (index) => 0.14 * radius * (index - 1), (v) => -v * radius, MUTED);
  pen.stroke(head);
  pen.fillStyle = "#0007";
  const dot = Math.max(0.8, radius / 40);
  for (const [x, y] of sensors) pen.fillRect(x * radius - dot / 2, -y * radius - dot / 2, dot, dot);
}

function drawWeights(pen, width, height, weights) {
  const step = height / 6;
  weights.forEach(([name, weight], index) => {
    text(pen, name, 0.5 * width, (index + 0.5) * step, "right", MUTED, 0.5 * width);
    pen.fillStyle = `rgb(${colourOf(0.7 * Math.sign(weight))})`;
    pen.fillRect(0.54 * width, (index + 0.2) * step, 0.46 * width * Math.abs(weight), 0.6 * step);
  });
}
