// One stream, plotted against time.

const COLOURS = ['#5cb3ff', '#ffab4a', '#52d19a', '#ff7a90', '#b99cff', '#e6d95c', '#4fd6dd', '#f08fdc',
  '#a6d96a', '#d9a78b', '#8fa3ff', '#c7d0db', '#ff8552', '#2fae9f', '#c66fe0', '#b0a23a'];
const MARGIN = {left: 64, right: 16, top: 6, bottom: 20};

function formatValue(value) {
  if (!Number.isFinite(value)) return '–';
  const size = Math.abs(value);
  if (Number.isInteger(value) && size < 1e15) return String(value);
  return size >= 1e7 || size < 1e-3 ? value.toExponential(2) : value.toFixed(size < 100 ? 3 : 1);
}

function formatTick(value, step) {
  if (Math.abs(value) < step / 2) return '0';
  const place = Math.floor(Math.log10(step) + 1e-9), top = Math.floor(Math.log10(Math.abs(value)) + 1e-9);
  return top > 6 || top < -4 ? value.toExponential(clamp(top - place, 0, 15)) : value.toFixed(clamp(-place, 0, 15));
}

class Plot {
  history = new SampleHistory(0);
  // What is drawn while paused, since the history moves on.
  held = null;
  legend = [];
  range = null;

  constructor(timeline) {
    this.timeline = timeline;
    this.card = fromTemplate('plot', byId('plots'));
    const surface = this.surface = new Surface(this.card.querySelector('canvas'));
    const across = event => (event.offsetX - MARGIN.left) / this.width;
    surface.onDrag(dx => dx && timeline.pan(dx / this.width));
    surface.onWheel((factor, event) => timeline.zoom(factor, clamp(across(event), 0, 1)));
    surface.canvas.ondblclick = () => timeline.reset();
    surface.canvas.onpointermove = event => timeline.cursor = clamp(across(event), 0, 1);
    surface.canvas.onpointerleave = () => timeline.cursor = null;
  }

  get width() {
    return Math.max(1, this.surface.width - MARGIN.left - MARGIN.right);
  }

  show(description) {
    this.description = description;
    setText(this.card.querySelector('h2'), description.label);
    if (description.lines.length !== this.legend.length) this.restart();
  }

  // Starts afresh, with samples of another shape.
  restart() {
    const {lines} = this.description, legend = this.card.querySelector('.legend');
    this.history = new SampleHistory(lines.length);
    this.held = null;
    legend.replaceChildren();
    this.legend = lines.map((name, index) => {
      const entry = {name, button: append(legend, 'button'), colour: COLOURS[index], isShown: true};
      entry.button.style.color = entry.colour;
      entry.button.title = 'Hide or show this line';
      entry.button.onclick = () => {
        entry.button.ariaPressed = entry.isShown = !entry.isShown;
        [this.range, this.surface.isStale] = [null, true];
      };
      return entry;
    });
  }

  hold(isPaused) {
    this.held = isPaused ? this.history.copy() : null;
  }

  // The words change a few times a second, which is as fast as they can be read.
  writeLabels(namesTarget) {
    const {end, span, cursor} = this.timeline, history = this.held ?? this.history;
    const {target, missed, text, ended} = this.description;
    const row = history.rowAt(end - span * (1 - (cursor ?? 1))) - 1;
    this.legend.forEach(({name, button}, index) => {
      setText(button, `${name} ${formatValue(history.lines[index].values[row]).padStart(6)}`.trimStart());
    });
    const rate = history.rate(), note = this.card.querySelector('.note');
    const pace = ended ? 'ended' : Number.isFinite(rate) ? `${Number(rate.toPrecision(2))} Hz` : 'waiting';
    const parts = [namesTarget && target, pace, missed > 0 && `${missed} missed`, text !== null && `“${text}”`];
    setText(note, parts.filter(Boolean).join(' · '));
    note.classList.toggle('warn', ended);
  }

  draw() {
    const {end, span, cursor} = this.timeline, view = `${end} ${span} ${cursor}`;
    this.surface.isStale ||= view !== this.view;
    const pen = this.surface.begin();
    if (!pen) return;
    this.view = view;
    const history = this.held ?? this.history, height = this.surface.height - MARGIN.top - MARGIN.bottom;
    const from = Math.max(0, history.rowAt(end - span) - 1), to = Math.min(history.length, history.rowAt(end) + 1);
    const lines = history.lines.filter((_, index) => this.legend[index].isShown);
    const {low, high} = this.fit(history, lines, from, to);
    const x = time => MARGIN.left + (1 - (end - time) / span) * this.width;
    const y = value => MARGIN.top + (high - value) / (high - low) * height;
    this.drawAxes(pen, x, y, height);

    pen.save();
    pen.beginPath();
    pen.rect(MARGIN.left, 0, this.width, MARGIN.top + height + 2);
    pen.clip();
    const columns = to - from > this.width ? this.columns(history) : null;
    for (const line of lines) {
      pen.fillStyle = pen.strokeStyle = COLOURS[history.lines.indexOf(line)];
      if (columns) drawBand(pen, history, line, columns, x, y);
      else drawLine(pen, history.times, line.values, from, to, x, y, to - from < this.width / 8);
    }
    pen.fillStyle = '#8d9aab';
    if (cursor !== null) pen.fillRect(Math.round(MARGIN.left + cursor * this.width), MARGIN.top, 1, height);
    pen.restore();
  }

  // The range grows at once, so nothing is cut off, and shrinks gently, so the picture does not jump.
  fit(history, lines, from, to) {
    const seen = {low: Infinity, high: -Infinity};
    lines.forEach(line => history.widen(seen, line, from, to));
    if (seen.low > seen.high) [seen.low, seen.high] = [0, 0];
    const [least, most] = [seen.low, seen.high].map(value => clamp(value, -1e300, 1e300));
    const isFlat = most - least <= Math.abs(most) * 1e-12 + 1e-300;
    const room = isFlat ? Math.abs(most) * 0.1 + (Math.abs(most) < 1e-290) : (most - least) * 0.08;
    const wanted = {low: least - room, high: most + room};
    const old = this.timeline.isPaused ? wanted : this.range ?? wanted;
    const ease = (was, goal) => was + (goal - was) * 0.15;
    return this.range = {
      low: Math.min(wanted.low, ease(old.low, wanted.low)),
      high: Math.max(wanted.high, ease(old.high, wanted.high)),
    };
  }

  drawAxes(pen, x, y, height) {
    const {low, high} = this.range, {end, span, pausedAt} = this.timeline;
    const rule = (...box) => {
      pen.fillStyle = '#232c38';
      pen.fillRect(...box.map(Math.round));
      pen.fillStyle = '#8d9aab';
    };
    const eachTick = (least, most, step, draw) => {
      for (let tick = Math.ceil(least / step); tick * step <= most; tick++) draw(tick * step, step);
    };
    [pen.textAlign, pen.textBaseline] = ['right', 'middle'];
    eachTick(low, high, roundStep((high - low) / clamp(height / 22, 4, 8)), (value, step) => {
      rule(MARGIN.left, y(value), this.width, 1);
      pen.fillText(formatTick(value, step), MARGIN.left - 6, y(value), MARGIN.left - 8);
    });
    // Times count back from now, or from the pause.
    const zero = pausedAt ?? end;
    pen.textAlign = 'center';
    eachTick(end - zero - span, end - zero, roundStep(span * 70 / this.width), (time, step) => {
      rule(x(zero + time), MARGIN.top, 1, height);
      pen.fillText(`${formatTick(time, step)} s`, x(zero + time), MARGIN.top + height + 11);
    });
  }

  // The time and first row of each column of pixels. They are fixed in time, so the picture does not shimmer.
  columns(history) {
    const {end, span} = this.timeline, step = span / this.width, first = Math.floor((end - span) / step);
    return Array.from({length: Math.ceil(this.width) + 3}, (_, index) => {
      const time = (first + index) * step;
      return {time, row: history.rowAt(time)};
    });
  }
}

function drawLine(pen, times, values, from, to, x, y, marksSamples) {
  pen.beginPath();
  for (let row = from; row < to; row++) {
    if (Number.isNaN(values[row])) continue;
    const [across, down] = [x(times[row]), y(values[row])];
    if (row > from && !Number.isNaN(values[row - 1])) pen.lineTo(across, down); else pen.moveTo(across, down);
    if (marksSamples) pen.fillRect(across - 2, down - 2, 4, 4);
  }
  [pen.lineWidth, pen.lineJoin] = [1.5, 'bevel'];
  pen.stroke();
}

// Fills between the extremes of each column, so that a spike of one sample shows at any zoom.
function drawBand(pen, history, line, columns, x, y) {
  const underside = [], range = {low: 0, high: 0};
  const close = () => {
    while (underside.length) pen.lineTo(underside.pop(), underside.pop());
    pen.fill();
    pen.beginPath();
  };
  pen.beginPath();
  for (let index = 0; index + 1 < columns.length; index++) {
    const from = columns[index].row, to = columns[index + 1].row;
    if (from === to) {
      if (Number.isNaN(line.values[from])) close();
      continue;
    }
    range.low = Infinity;
    range.high = -Infinity;
    history.widen(range, line, Math.max(0, from - 1), Math.min(history.length, to + 1));
    if (range.low > range.high) {
      close();
      continue;
    }
    const left = x(columns[index].time), top = y(range.high) - 0.75, bottom = y(range.low) + 0.75;
    pen.lineTo(left, top);
    underside.push(bottom, left);
    // A tall column gets its full width, or a lone spike would fade to a sliver.
    if (bottom - top > 8) {
      pen.lineTo(left + 1, top);
      underside.push(bottom, left + 1);
    }
  }
  close();
}
