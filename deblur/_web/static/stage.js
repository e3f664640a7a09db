// The comparison: where the picture lies on the canvas, the divider, and what is drawn over them.

const CLOSEST = 64; // screen pixels to one of the picture
const GLIDE = 160; // milliseconds
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

export class Stage {
  tiles = null;
  /** The region as [x, y, width, height], and the line or the box that is being dragged out. */
  region = null;
  sketch = null;
  /** The bitmap of the blur map, which takes the place of the blurred side. */
  map = null;
  /** CSS pixels to a pixel of the picture, and the point of the picture in the middle of the canvas. */
  #camera = { scale: 1, x: 0, y: 0 };
  #target = null;
  #isFitted = true;
  #split = 0.5;
  #frame = 0;
  #glide = 0;

  /** `onDraw` is told the part in view and the zoom. The canvas is `data-settled` when its pixels are current. */
  constructor(canvas, divider, onDraw) {
    Object.assign(this, { canvas, divider, onDraw, context: canvas.getContext("2d") });
    new ResizeObserver(() => (this.#isFitted ? this.fit(false) : this.redraw())).observe(canvas);
    this.split = 0.5;
  }

  get split() {
    return this.#split;
  }

  set split(share) {
    this.#split = clamp(share, 0, 1);
    this.divider.style.left = `${100 * this.#split}%`;
    this.divider.setAttribute("aria-valuenow", Math.round(100 * this.#split));
    this.redraw();
  }

  /** Return the point of the picture, or the nearest one on its edge, under a point of the window. */
  pointAt(clientX, clientY) {
    const [dx, dy] = this.#fromMiddle(clientX, clientY);
    const { scale, x, y } = this.#camera;
    return [clamp(x + dx / scale, 0, this.tiles.size.width), clamp(y + dy / scale, 0, this.tiles.size.height)];
  }

  fit(smoothly = true) {
    if (!this.tiles) return;
    const { width, height } = this.tiles.size;
    this.#go({ scale: this.#fittingScale(), x: width / 2, y: height / 2 }, smoothly);
    this.#isFitted = true;
  }

  /** Give each pixel of the picture one of the screen. */
  actualSize() {
    this.#go({ ...this.#camera, scale: 1 / devicePixelRatio }, true);
  }

  /** Zoom about a point of the window at once, or glide about the middle. */
  zoom(factor, about = null) {
    const old = about ? this.#camera : (this.#target ?? this.#camera);
    const least = Math.min(this.#fittingScale() / 2, 1 / devicePixelRatio);
    const scale = clamp(old.scale * factor, least, CLOSEST);
    const [dx, dy] = about ? this.#fromMiddle(...about) : [0, 0];
    const shift = 1 / old.scale - 1 / scale;
    this.#go({ scale, x: old.x + dx * shift, y: old.y + dy * shift }, !about);
  }

  pan(dx, dy) {
    const { scale, x, y } = this.#camera;
    this.#go({ scale, x: x - dx / scale, y: y - dy / scale }, false);
  }

  redraw() {
    this.canvas.removeAttribute("data-settled");
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      if (this.tiles && this.canvas.clientWidth && this.canvas.clientHeight) this.#draw();
    });
  }

  #go(target, smoothly) {
    const { width, height } = this.tiles.size;
    target = { ...target, x: clamp(target.x, 0, width), y: clamp(target.y, 0, height) };
    const [from, started] = [this.#camera, performance.now()];
    const lasts = smoothly && !matchMedia("(prefers-reduced-motion)").matches ? GLIDE : 0;
    const step = () => {
      const left = lasts ? Math.max(0, 1 - (performance.now() - started) / lasts) ** 2 : 0;
      this.#camera = {
        scale: target.scale * (from.scale / target.scale) ** left,
        x: target.x + (from.x - target.x) * left,
        y: target.y + (from.y - target.y) * left,
      };
      this.#target = left ? target : null;
      if (left) this.#glide = requestAnimationFrame(step);
      this.redraw();
    };
    this.#isFitted = false;
    cancelAnimationFrame(this.#glide);
    step();
  }

  #fittingScale() {
    const { width, height } = this.tiles.size;
    const scale = Math.min((this.canvas.clientWidth - 24) / width, (this.canvas.clientHeight - 24) / height);
    return clamp(scale, 1e-5, 8);
  }

  #fromMiddle(clientX, clientY) {
    const box = this.canvas.getBoundingClientRect();
    return [clientX - box.left - box.width / 2, clientY - box.top - box.height / 2];
  }

  #draw() {
    const { canvas, context, tiles } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((n) => Math.round(n * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const scale = this.#camera.scale * devicePixelRatio;
    const left = Math.round(width / 2 - this.#camera.x * scale);
    const top = Math.round(height / 2 - this.#camera.y * scale);
    const place = (x, y) => [left + Math.round(x * scale), top + Math.round(y * scale)];
    const [x, y] = [left, top].map((edge) => Math.max(0, Math.floor(-edge / scale)));
    const view = {
      x,
      y,
      width: Math.min(tiles.size.width, Math.ceil((width - left) / scale)) - x,
      height: Math.min(tiles.size.height, Math.ceil((height - top) / scale)) - y,
    };

    context.clearRect(0, 0, width, height);
    context.imageSmoothingEnabled = scale < 3 && scale !== 1;
    context.imageSmoothingQuality = "high";
    const cut = Math.round(this.#split * width);
    for (const [side, from, to] of [["before", 0, cut], ["after", cut, width]]) {
      context.save();
      context.beginPath();
      context.rect(from, 0, to - from, height);
      context.clip();
      tiles.draw(context, side, view, place, scale);
      if (this.map && side === "before") {
        context.drawImage(this.map, left, top, tiles.size.width * scale, tiles.size.height * scale);
      }
      context.restore();
    }
    this.#drawMarks(place);
    const isSettled = tiles.fetchMissing() && !this.#target;
    canvas.toggleAttribute("data-settled", isSettled);
    this.onDraw(view, scale);
  }

  #drawMarks(place) {
    const path = new Path2D();
    const box = this.sketch?.box ?? this.region;
    if (box) {
      const [[left, top], [right, bottom]] = [place(box[0], box[1]), place(box[0] + box[2], box[1] + box[3])];
      path.rect(left, top, right - left, bottom - top);
    }
    if (this.sketch?.line) {
      path.moveTo(...place(...this.sketch.line[0]));
      path.lineTo(...place(...this.sketch.line[1]));
    }
    for (const [colour, thickness] of [["#0008", 4], ["#ffd84a", 2]]) {
      Object.assign(this.context, { strokeStyle: colour, lineWidth: thickness * devicePixelRatio, lineCap: "round" });
      this.context.stroke(path);
    }
  }
}
