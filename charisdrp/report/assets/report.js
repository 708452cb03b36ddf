// Starts the page.

const POLL_MILLISECONDS = 2000;
const MAX_ARROW_PLOTS = 24;
const report = JSON.parse(byId("data").textContent);
const viewer = report.cubes.length ? new Viewer(report) : null;

// The side files call these two.
function receiveCube(key, packed) {
  viewer.receive(key, packed);
}

function receiveEdition(edition) {
  if (edition === report.edition) return;
  // Whoever looks at the newest cube follows the night; anyone else keeps their place.
  const key = viewer && viewer.index < report.cubes.length - 1 ? report.cubes[viewer.index].key : null;
  history.replaceState({ key, place: viewer?.place, wavelength: viewer?.wavelength }, "");
  location.reload();
}

if (viewer) {
  const cubes = report.cubes.map((cube, index) => ({ ...cube, index }));
  // Cubes derived from another would only repeat its figures.
  const native = cubes.filter((cube) => cube.suffix === "cube");
  addTimePlots(byId("quality"), native.length ? native : cubes, report.figures);
  document.addEventListener("click", (event) => {
    if (event.target.dataset?.cube === undefined) return;
    viewer.show(Number(event.target.dataset.cube));
    byId("viewer").scrollIntoView({ block: "nearest" });
  });
  const before = history.state, kept = cubes.find((cube) => cube.key === before?.key);
  Object.assign(viewer, { place: before?.place, wavelength: before?.wavelength });
  const first = cubes.find((cube) => cube.frame_type === "science") ?? cubes[0]; // nights start with lamps and sky
  viewer.show(kept?.index ?? (report.live || before ? cubes.length - 1 : first.index));
}
if (report.calibrations.length) {
  addTimePlots(byId("calibrations"), report.calibrations, report.calibrationFigures);
  for (const calibration of report.calibrations.filter((one) => one.arrows.length).slice(-MAX_ARROW_PLOTS)) {
    addArrowPlot(byId("maps"), calibration);
  }
}
if (report.live) setInterval(() => loadScript(`${report.folder}/edition.js?${Date.now()}`), POLL_MILLISECONDS);
