// The points of one job's curves, and their thinning for a plot.
// They have the shape (rows, 3, channels): a channel's value, and its least and greatest since the row before.
window.Points = (() => {
  const VALUE = 0;
  const LEAST = 1;
  const GREATEST = 2;
  const NUMBERS_PER_CHANNEL = 3;
  const TIME_CHANNEL = 0;
  const ERROR_FLOOR = 1e-16; // rounding error; an error of zero is drawn here, since a log axis has no zero

  class Points {
    data = new Float64Array(0);
    rows = 0;
    channels = 0;

    // Add whole rows. The buffer doubles whenever it is full.
    append(numbers, channels) {
      if (!numbers.length) return;
      const rowLength = NUMBERS_PER_CHANNEL * channels;
      const used = this.rows * rowLength;
      const needed = used + numbers.length;
      if (needed > this.data.length) {
        const larger = new Float64Array(2 * needed);
        larger.set(this.data.subarray(0, used));
        this.data = larger;
      }
      this.data.set(numbers, used);
      this.channels = channels;
      this.rows += numbers.length / rowLength;
    }

    at(row, part, channel) {
      return this.data[(row * NUMBERS_PER_CHANNEL + part) * this.channels + channel];
    }

    time(row) {
      return this.at(row, VALUE, TIME_CHANNEL);
    }

    // Group the rows between two times into `count` equal bins of the axis, as {first, last}, so that drawing costs the
    // same however long the run is. One row beyond each end is kept, so that a curve reaches the edges.
    bins(from, to, isLogarithmic, count) {
      const position = isLogarithmic ? Math.log : (time) => time;
      const origin = position(from);
      const width = (position(to) - origin) / count;
      const bins = [];
      let openBin = NaN;
      for (let row = 0; row < this.rows; row++) {
        if (row + 1 < this.rows && this.time(row + 1) < from) continue;
        const bin = Math.floor((position(this.time(row)) - origin) / width);
        if (bin === openBin) bins[bins.length - 1].last = row;
        else bins.push({ first: row, last: row });
        openBin = bins.length > 1 ? bin : NaN; // the first row stands alone, so that a curve starts where it should
        if (this.time(row) > to) break;
      }
      return bins;
    }

    // A channel's extremes within a bin that a straight line from `before` to `after` would miss, in drawing order.
    peaks({ first, last }, channel, before, after) {
      let least = Infinity;
      let greatest = -Infinity;
      for (let row = first; row <= last; row++) {
        least = Math.min(least, this.at(row, LEAST, channel));
        greatest = Math.max(greatest, this.at(row, GREATEST, channel));
      }
      const peaks = [];
      if (least < Math.min(before, after)) peaks.push(least);
      if (greatest > Math.max(before, after)) peaks.push(greatest);
      return before > after ? peaks.reverse() : peaks;
    }

    // One channel's value at the end of each bin, with its peaks spread evenly inside the bin.
    curve(bins, channel) {
      const x = [];
      const y = [];
      for (const bin of bins) {
        const end = this.time(bin.last);
        const start = x.at(-1) ?? end;
        const value = this.at(bin.last, VALUE, channel);
        const peaks = this.peaks(bin, channel, y.at(-1) ?? NaN, value);
        peaks.forEach((peak, i) => {
          x.push(start + ((end - start) * (i + 1)) / (peaks.length + 1));
          y.push(peak);
        });
        x.push(end);
        y.push(value);
      }
      return { x, y };
    }

    // The largest |channel - truth| over the channels and over each bin. `truths` has the shape (regimes, channels),
    // with null where there is no true value, and `starts` holds the time at which each regime starts.
    largestError(bins, { channels, truths, starts }) {
      const errorIn = ({ first, last }) => {
        let largest = ERROR_FLOOR;
        for (let row = first; row <= last; row++) {
          const regime = starts.findLastIndex((start) => start < this.time(row));
          const truth = truths[Math.max(regime, 0)];
          channels.forEach((channel, i) => {
            if (truth[i] === null) return;
            const above = this.at(row, GREATEST, channel) - truth[i];
            const below = truth[i] - this.at(row, LEAST, channel);
            largest = Math.max(largest, above, below);
          });
        }
        return largest;
      };
      return { x: bins.map((bin) => this.time(bin.last)), y: bins.map(errorIn) };
    }
  }

  return Points;
})();
