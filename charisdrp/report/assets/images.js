// From packed numbers to pixels.

function unpack(text, Type) {
  const characters = atob(text), bytes = new Uint8Array(characters.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = characters.charCodeAt(index);
  return new Type(bytes.buffer);
}

const HALVES = Float32Array.from({ length: 1 << 16 }, (_, bits) => {
  const exponent = (bits >> 10) & 31, fraction = (bits & 1023) / 1024;
  return (bits >> 15 ? -1 : 1) * (exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14);
});

function unpackHalves({ scale, halves }) {
  const bits = unpack(halves, Uint16Array), values = new Float32Array(bits.length);
  for (let index = 0; index < bits.length; index++) values[index] = HALVES[bits[index]] * scale;
  return values;
}

// 256 colours through evenly spaced stops, each as the four bytes of a canvas pixel.
function colourMap(...stops) {
  const bytes = Uint8ClampedArray.from({ length: 1024 }, (_, index) => {
    const along = ((index >> 2) / 255) * (stops.length - 1), stop = Math.min(Math.floor(along), stops.length - 2);
    const [from, to] = [stop, stop + 1].map((one) => (stops[one] >> (16 - 8 * (index & 3))) & 255);
    return (index & 3) === 3 ? 255 : from + (to - from) * (along - stop);
  });
  return new Uint32Array(bytes.buffer);
}

const HEAT = colourMap(0x000004, 0x1d1147, 0x51127c, 0x822681, 0xb73779, 0xe75263, 0xfc8961, 0xfec488, 0xfcfdbf);
const SIGNED = colourMap(0x2166ac, 0x92c5de, 0xf7f7f7, 0xf4a582, 0xb2182b);

function quantile(values, share) {
  return values.slice().sort()[Math.round(share * (values.length - 1))] ?? 0;
}

// With a `boost`, the scale is linear over the lowest 1 / boost of the range, and logarithmic above.
function colouring(map, low, high, boost = 0) {
  const curve = boost ? (share) => Math.asinh(boost * share) / Math.asinh(boost) : (share) => share;
  return (value) => map[Math.max(0, Math.min(255, Math.round(255 * curve((value - low) / (high - low || 1)))))];
}

// `colourAt` takes the index of a pixel, counted from the top left.
function paint(canvas, width, height, colourAt) {
  Object.assign(canvas, { width, height });
  const image = new ImageData(width, height), pixels = new Uint32Array(image.data.buffer);
  for (let pixel = 0; pixel < pixels.length; pixel++) pixels[pixel] = colourAt(pixel);
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function encloses(corners, x, y) {
  let inside = false;
  for (let one = 0, other = corners.length - 1; one < corners.length; other = one++) {
    const a = corners[one], b = corners[other];
    if (a[1] > y !== b[1] > y && x < a[0] + ((y - a[1]) / (b[1] - a[1])) * (b[0] - a[0])) inside = !inside;
  }
  return inside;
}

// Lays lenslets of any shape out on a square canvas, v upwards. `owners` holds each pixel's lenslet, or -1:
// one table serves drawing and picking, so they cannot disagree.
function layOut(u, v, outline) {
  const reach = Math.max(...outline.flat().map(Math.abs));
  const [[left, right], [bottom, top]] = [extent(u), extent(v)];
  const span = 1.04 * (Math.max(right - left, top - bottom) + 2 * reach);
  const scale = Math.ceil(800 / span), side = Math.ceil(span * scale);
  // The odd offset keeps pixel centres off the lenslets' edges, where rounding would leave gaps.
  const x = (value) => side / 2 + (value - (left + right) / 2) * scale + 0.013;
  const y = (value) => side / 2 - (value - (bottom + top) / 2) * scale + 0.007;
  const corners = outline.map(([du, dv]) => [du * scale, -dv * scale]), radius = reach * scale;
  const owners = new Int32Array(side * side).fill(-1);
  for (let lenslet = 0; lenslet < u.length; lenslet++) {
    const cx = x(u[lenslet]), cy = y(v[lenslet]);
    for (let row = Math.floor(cy - radius); row < cy + radius; row++) {
      for (let column = Math.floor(cx - radius); column < cx + radius; column++) {
        if (encloses(corners, column + 0.5 - cx, row + 0.5 - cy)) owners[row * side + column] = lenslet;
      }
    }
  }
  const ownerAt = (px, py) => (px >= 0 && px < side ? owners[Math.floor(py) * side + Math.floor(px)] ?? -1 : -1);
  return { side, scale, x, y, corners, owners, ownerAt };
}
