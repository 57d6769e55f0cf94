// Small tools for the document. Names from a target only ever become text nodes, never markup.

const byId = id => document.getElementById(id);
const clamp = (value, least, most) => Math.min(most, Math.max(least, value));
const FONT = '11px ui-monospace, Menlo, Consolas, "DejaVu Sans Mono", monospace';

function fromTemplate(id, parent) {
  return parent.appendChild(byId(id).content.firstElementChild.cloneNode(true));
}

function append(parent, tag, text = '') {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

// Leaves unchanged text alone, so that it can be selected and costs no layout.
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Makes `views` as long as `items`, and shows each item in its view.
function showEach(views, items, View) {
  while (views.length > items.length) views.pop().remove();
  items.forEach((item, index) => (views[index] ??= new View()).show(item));
}

function formatDuration(seconds) {
  const [scale, unit] = seconds >= 1 ? [1, 's'] : seconds >= 1e-3 ? [1e3, 'ms'] : [1e6, 'µs'];
  return `${Number((seconds * scale).toPrecision(3))} ${unit}`;
}

// A step of 1, 2 or 5 times a power of ten, no smaller than `least`.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find(factor => factor * power >= least) ?? 10);
}

// A canvas that follows the size of its box, and knows whether it needs drawing.
class Surface {
  width = 0;
  height = 0;
  isStale = true;
  isInView = true;

  constructor(canvas) {
    this.canvas = canvas;
    this.pen = canvas.getContext('2d', {alpha: false});
    new ResizeObserver(([{contentRect}]) => {
      [this.width, this.height, this.isStale] = [contentRect.width, contentRect.height, true];
    }).observe(canvas);
    new IntersectionObserver(entries => this.isInView = entries.at(-1).isIntersecting).observe(canvas);
  }

  // Clears it, and gives a pen that measures in CSS pixels. Null if there is nothing to do.
  begin() {
    if (!this.isStale || !this.isInView || this.width < 1) return null;
    const {canvas, pen} = this;
    const [width, height] = [this.width, this.height].map(size => Math.round(size * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) [canvas.width, canvas.height] = [width, height];
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.fillStyle = '#161c24';
    pen.fillRect(0, 0, this.width + 1, this.height + 1);
    pen.font = FONT;
    this.isStale = false;
    return pen;
  }

  // Calls `move(dx, dy, event)` while the pointer drags.
  onDrag(move) {
    let last = null;
    this.canvas.addEventListener('pointerdown', event => {
      last = event;
      this.canvas.setPointerCapture(event.pointerId);
    });
    this.canvas.addEventListener('lostpointercapture', () => last = null);
    this.canvas.addEventListener('pointermove', event => {
      if (!last) return;
      move(event.clientX - last.clientX, event.clientY - last.clientY, event);
      last = event;
    });
  }

  // Calls `zoom(factor, event)` as the wheel turns. A factor above 1 shows more.
  onWheel(zoom) {
    this.canvas.addEventListener('wheel', event => {
      event.preventDefault();
      zoom(Math.exp(clamp(event.deltaY * (event.deltaMode ? 30 : 1), -300, 300) / 500), event);
    }, {passive: false});
  }
}
