// The viewer. It holds one cube at a time, so a long night is as light as a short one.

const ARROW_KEYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

class Viewer {
  constructor(report) {
    this.report = report;
    this.cube = this.layout = this.place = this.wavelength = null;
    byId("cube").onchange = () => this.show(byId("cube").selectedIndex);
    byId("previous").onclick = () => this.show(this.index - 1);
    byId("next").onclick = () => this.show(this.index + 1);
    byId("stretch").onchange = () => this.draw();
    byId("wavelength").oninput = () => {
      this.wavelength = this.cube?.wavelengths[byId("wavelength").value];
      this.draw();
    };
    byId("slice").onclick = (event) => {
      const box = byId("slice").getBoundingClientRect(), zoom = byId("slice").width / box.width;
      this.pickAt((event.clientX - box.left) * zoom, (event.clientY - box.top) * zoom);
    };
    byId("slice").onkeydown = (event) => {
      if (!(event.key in ARROW_KEYS) || !this.cube) return;
      event.preventDefault();
      const [x, y] = this.centre(), [dx, dy] = ARROW_KEYS[event.key].map((step) => step * this.layout.scale);
      this.pickAt(x + dx + dy / 10, y + dy); // a little aslant: straight up, two hexagons meet
    };
    addEventListener("resize", () => this.cube && this.drawSpectrum());
    paint(byId("colours"), 256, 1, (pixel) => HEAT[pixel]);
  }

  show(index) {
    const summary = this.report.cubes[index];
    this.index = byId("cube").selectedIndex = index;
    byId("previous").disabled = index === 0;
    byId("next").disabled = index === this.report.cubes.length - 1;
    byId("about").textContent = [
      summary.target,
      summary.group,
      summary.mjd !== null && `${formatTime(summary.mjd)} UTC`,
      summary.exposure !== null && `${formatNumber(summary.exposure)} s`,
      summary.parang !== null && `parallactic angle ${summary.parang.toFixed(1)}°`,
    ].filter(Boolean).join(" · ");
    byId("remarks").textContent = [...summary.doubts.map((doubt) => `suspect: ${doubt}`), ...Object.values(summary.odd)].join("; ");
    for (const dot of document.querySelectorAll("circle.shown")) dot.classList.remove("shown");
    for (const dot of document.querySelectorAll(`circle[data-cube="${index}"]`)) dot.classList.add("shown");
    byId("viewer").setAttribute("aria-busy", true);
    loadScript(`${this.report.folder}/${summary.key}.js`, () => {
      if (index !== this.index) return;
      byId("remarks").textContent = `No data: keep the folder ${decodeURIComponent(this.report.folder)} beside this page.`;
      byId("viewer").className = "missing";
      byId("viewer").setAttribute("aria-busy", false);
    });
  }

  receive(key, packed) {
    if (key !== this.report.cubes[this.index].key) return; // another was chosen meanwhile
    const [u, v] = [packed.u, packed.v].map((text) => unpack(text, Float32Array));
    const geometry = [packed.u, packed.v, packed.outline].join();
    if (geometry !== this.geometry) [this.geometry, this.layout] = [geometry, layOut(u, v, packed.outline)];
    const cube = (this.cube = {
      u, v, wavelengths: packed.wavelengths, columns: packed.columns, lenslets: unpack(packed.lenslets, Uint32Array),
      flux: unpackHalves(packed.flux), sigma: unpackHalves(packed.sigma), flags: unpack(packed.flags, Uint8Array),
    });
    // The wavelength and the lenslet carry over from the cube before, where this one has them.
    const [blue, red] = extent(cube.wavelengths);
    const wanted = this.wavelength >= blue && this.wavelength <= red ? this.wavelength : Math.sqrt(blue * red);
    const distances = cube.wavelengths.map((one) => Math.abs(one - wanted));
    byId("wavelength").max = distances.length - 1;
    byId("wavelength").value = distances.indexOf(Math.min(...distances));
    this.picked = this.place ? this.layout.ownerAt(this.layout.x(this.place[0]), this.layout.y(this.place[1])) : -1;
    if (this.picked < 0) this.picked = this.slice().indexOf(extent(this.slice())[1]);
    this.draw();
    drawDetector(packed.detector);
    byId("viewer").className = "";
    byId("viewer").setAttribute("aria-busy", false);
  }

  slice() {
    const count = this.cube.u.length, start = byId("wavelength").value * count;
    return this.cube.flux.subarray(start, start + count);
  }

  centre() {
    return [this.layout.x(this.cube.u[this.picked]), this.layout.y(this.cube.v[this.picked])];
  }

  pickAt(x, y) {
    const lenslet = this.layout?.ownerAt(x, y) ?? -1;
    if (lenslet < 0) return;
    this.picked = lenslet;
    this.place = [this.cube.u[lenslet], this.cube.v[lenslet]];
    this.drawSpectrum();
  }

  draw() {
    if (!this.cube) return;
    const values = this.slice(), { side, owners } = this.layout;
    const low = quantile(values, 0.01), high = quantile(values, 0.9998);
    // Enough to lift the halo out of the black, however bright the star is.
    const boost = Math.max(3, Math.min(3000, (high - low) / (quantile(values, 0.7) - low) || 0));
    const colours = Uint32Array.from(values, colouring(HEAT, low, high, byId("stretch").value === "asinh" ? boost : 0));
    paint(byId("slice"), side, side, (pixel) => (owners[pixel] < 0 ? 0 : colours[owners[pixel]]));
    byId("low").textContent = formatNumber(low);
    byId("high").textContent = formatNumber(high);
    byId("nanometres").textContent = `${this.cube.wavelengths[byId("wavelength").value].toFixed(0)} nm`;
    this.drawSpectrum();
  }

  drawSpectrum() {
    const { cube, picked } = this, marker = byId("marker"), slice = Number(byId("wavelength").value);
    marker.replaceChildren();
    byId("spectrum").replaceChildren();
    if (picked < 0) return void (byId("picked").textContent = "this cube is empty");
    const [cx, cy] = this.centre(), { side, corners, scale } = this.layout;
    marker.setAttribute("viewBox", `0 0 ${side} ${side}`);
    add(marker, "polygon", { points: corners.map(([dx, dy]) => [cx + dx, cy + dy]).join(" ") });
    add(marker, "circle", { cx, cy, r: scale + side / 60 });

    const samples = cube.wavelengths.map((nm, index) => {
      const at = index * cube.u.length + picked, flux = cube.flux[at], sigma = cube.sigma[at];
      const flags = Object.keys(this.report.flags).filter((name) => cube.flags[at] & this.report.flags[name]);
      const value = sigma ? `${formatNumber(flux)} ± ${formatNumber(sigma, 2)}` : `${formatNumber(flux)}, masked`;
      const kind = !sigma ? "masked" : flags.length ? "flagged" : "";
      return { nm, flux, sigma, kind, text: [value, ...flags].join(", ") };
    });
    const column = cube.lenslets[picked] % cube.columns, row = Math.floor(cube.lenslets[picked] / cube.columns);
    byId("picked").textContent = `column ${column}, row ${row} · ${samples[slice].text}`;

    // One huge error bar must not flatten the spectrum.
    const usual = quantile(Float32Array.from(samples, (one) => one.sigma), 0.5);
    const yAxis = numberAxis(padded([0, ...samples.flatMap(({ flux }) => [flux - usual, flux + usual])]), 6);
    // Drawn at its size on the screen, so that its labels stay legible on a phone.
    const width = byId("spectrum").clientWidth || 740, xAxis = numberAxis(padded(cube.wavelengths), width / 80);
    xAxis.ticks = xAxis.ticks.map(([nm, label]) => [nm, `${label} nm`]);
    const { svg, x, y, top, bottom } = addAxes(byId("spectrum"), width, 258, xAxis, yAxis);
    const within = (value) => Math.max(top, Math.min(bottom, y(value)));
    add(svg, "line", { class: "cursor", x1: x(samples[slice].nm), x2: x(samples[slice].nm), y1: top, y2: bottom });
    add(svg, "polyline", { class: "trace", points: samples.map(({ nm, flux }) => [x(nm), y(flux)]).join(" ") });
    for (const { nm, flux, sigma, kind, text } of samples) {
      const style = `sample ${kind}`;
      add(svg, "line", { class: style, x1: x(nm), x2: x(nm), y1: within(flux - sigma), y2: within(flux + sigma) });
      add(add(svg, "circle", { class: style, cx: x(nm), cy: y(flux), r: 3 }), "title", {}, `${nm.toFixed(0)} nm: ${text}`);
    }
  }
}

function drawDetector(detector) {
  byId("detector").replaceChildren();
  if (!detector) return void (byId("window").textContent = "this cube holds no view of the detector");
  const [rows, columns] = detector.shape, [left, bottom] = detector.corner, planes = detector.planes.map(unpackHalves);
  const unfitted = planes.length === 1 ? " · this extraction fits no model" : "";
  byId("window").textContent = `x ${left}–${left + columns - 1}, y ${bottom}–${bottom + rows - 1}${unfitted}`;
  const high = quantile(planes[0], 0.999);
  planes.forEach((plane, index) => {
    const isResidual = index === 2, limit = isResidual ? quantile(plane.map(Math.abs), 0.997) : high;
    const colour = isResidual ? colouring(SIGNED, -limit || -1, limit || 1) : colouring(HEAT, 0, high, 100);
    const figure = add(byId("detector"), "figure");
    const upright = (pixel) => (rows - 1 - Math.floor(pixel / columns)) * columns + (pixel % columns);
    paint(add(figure, "canvas"), columns, rows, (pixel) => colour(plane[upright(pixel)]));
    const range = `${isResidual ? "±" : "0 to "}${formatNumber(limit)}`;
    add(figure, "figcaption", {}, `${["Data", "Model", "Residual"][index]}, ${range}`);
  });
}

function loadScript(address, onFailure) {
  const script = add(document.head, "script", { src: address });
  script.onload = () => script.remove();
  script.onerror = () => (script.remove(), onFailure?.());
}
