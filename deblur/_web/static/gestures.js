// What the mouse, fingers and keys do on the stage.

const KEY_STEP = 60; // CSS pixels
const SMALLEST_REGION = 8; // pixels of the picture
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

/** The canvas's `data-tool` says what a drag does. `onStreak` gets a length and an angle, `onRegion` a box. */
export function attachGestures(stage, { onStreak, onRegion }) {
  const { canvas, divider } = stage;
  const pointers = new Map();
  let start = null;

  function sketchTo(end) {
    if (canvas.dataset.tool === "streak") return { line: [start, end] };
    const [x, y] = [0, 1].map((axis) => Math.round(Math.min(start[axis], end[axis])));
    const [right, bottom] = [0, 1].map((axis) => Math.round(Math.max(start[axis], end[axis])));
    return { box: [x, y, right - x, bottom - y] };
  }

  function finish({ line, box }) {
    if (box && Math.min(box[2], box[3]) >= SMALLEST_REGION) onRegion(box);
    if (!line) return;
    const [across, up] = [line[1][0] - line[0][0], line[0][1] - line[1][1]];
    const degrees = (Math.atan2(up, across) * 180) / Math.PI;
    if (Math.hypot(across, up) >= 1) onStreak(Math.hypot(across, up), (degrees + 360) % 180);
  }

  function dropSketch() {
    start = stage.sketch = null;
    stage.redraw();
  }

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button > 1) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, [event.clientX, event.clientY]);
    dropSketch();
    const draws = canvas.dataset.tool !== "move" && event.button === 0 && pointers.size === 1;
    if (draws) start = stage.pointAt(event.clientX, event.clientY);
  });

  canvas.addEventListener("pointermove", (event) => {
    const [last, now] = [pointers.get(event.pointerId), [event.clientX, event.clientY]];
    if (!last) return;
    pointers.set(event.pointerId, now);
    if (start) {
      stage.sketch = sketchTo(stage.pointAt(...now));
      return stage.redraw();
    }
    stage.pan((now[0] - last[0]) / pointers.size, (now[1] - last[1]) / pointers.size);
    const other = [...pointers.values()].find((point) => point !== now);
    if (other) {
      const apart = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
      stage.zoom(apart(now) / apart(last), [(now[0] + other[0]) / 2, (now[1] + other[1]) / 2]);
    }
  });

  for (const type of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(type, (event) => {
      pointers.delete(event.pointerId);
      if (stage.sketch && type === "pointerup") finish(stage.sketch);
      dropSketch();
    });
  }

  canvas.parentElement.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      stage.zoom(Math.exp(-pixels * (event.ctrlKey ? 0.01 : 0.002)), [event.clientX, event.clientY]);
    },
    { passive: false },
  );
  canvas.addEventListener("dblclick", (event) => stage.zoom(2, [event.clientX, event.clientY]));

  canvas.addEventListener("keydown", (event) => {
    if (event.key === "Escape") dropSketch();
    if (!ARROWS[event.key]) return;
    event.preventDefault();
    stage.pan(...ARROWS[event.key].map((way) => way * KEY_STEP * (event.shiftKey ? 5 : 1)));
  });

  divider.addEventListener("pointerdown", (event) => divider.setPointerCapture(event.pointerId));
  divider.addEventListener("pointermove", (event) => {
    const box = canvas.getBoundingClientRect();
    if (divider.hasPointerCapture(event.pointerId)) stage.split = (event.clientX - box.left) / box.width;
  });
  divider.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -0.05, ArrowDown: -0.05, ArrowRight: 0.05, ArrowUp: 0.05, Home: -1, End: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    stage.split += step;
  });
}
