// The samples of one plot. The extremes of each block are kept, so drawing a long span stays cheap.

const BLOCK = 32;
// When this many rows are held, the older half goes.
const MAX_ROWS = 1 << 18;

class SampleHistory {
  length = 0;
  times = new Float64Array(1024);

  constructor(lineCount) {
    const blocks = () => new Float64Array(this.times.length / BLOCK);
    this.lines = Array.from({length: lineCount}, () => ({values: this.times.slice(), lows: blocks(), highs: blocks()}));
  }

  copy() {
    return Object.assign(new SampleHistory(0), structuredClone({...this}));
  }

  // Takes rows of a time and a number for each line. Null is a missing number.
  add(rows) {
    for (let at = 0; at < rows.length;) {
      if (this.length === this.times.length) this.makeRoom();
      const row = this.length++, block = Math.floor(row / BLOCK);
      this.times[row] = rows[at++];
      for (const {values, lows, highs} of this.lines) {
        const value = values[row] = rows[at++] ?? NaN;
        if (row % BLOCK === 0) [lows[block], highs[block]] = [Infinity, -Infinity];
        if (value < lows[block]) lows[block] = value;
        if (value > highs[block]) highs[block] = value;
      }
    }
  }

  makeRoom() {
    const isFull = this.length === MAX_ROWS;
    const change = old => {
      if (isFull) return old.copyWithin(0, old.length / 2);
      const larger = new Float64Array(2 * old.length);
      larger.set(old);
      return larger;
    };
    this.times = change(this.times);
    for (const line of this.lines) {
      for (const part in line) line[part] = change(line[part]);
    }
    if (isFull) this.length /= 2;
  }

  // The first row at or after `time`.
  rowAt(time) {
    let low = 0, high = this.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.times[middle] < time) low = middle + 1; else high = middle;
    }
    return low;
  }

  // Widens `range` to hold the line's values from row `from` up to `to`.
  widen(range, {values, lows, highs}, from, to) {
    let {low, high} = range;
    for (let row = from; row < to;) {
      const isBlock = row % BLOCK === 0 && row + BLOCK <= to;
      const least = isBlock ? lows[row / BLOCK] : values[row];
      const most = isBlock ? highs[row / BLOCK] : least;
      if (least < low) low = least;
      if (most > high) high = most;
      row += isBlock ? BLOCK : 1;
    }
    range.low = low;
    range.high = high;
  }

  // Samples a second, over the latest rows.
  rate() {
    const last = this.length - 1, first = Math.min(this.rowAt(this.times[last] - 3), last - 1);
    return first >= 0 ? (last - first) / (this.times[last] - this.times[first]) : NaN;
  }
}
