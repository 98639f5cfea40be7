/** An error that the user can fix. */
export class UserError extends Error {}

/**
 * Prints a line with its control characters replaced. Anyone may have chosen a key, so it must not control the terminal.
 * @param {string} text
 * @param {NodeJS.WriteStream} [stream]
 */
export function print(text, stream = process.stdout) {
  stream.write(`${text.replace(/[^\P{Cc}\n]/gu, "\ufffd")}\n`);
}

/** In a terminal, this line is redrawn in place. In a log, it is printed for each new phase and every ten seconds. */
export class ProgressLine {
  #phase = "";
  #shownAt = 0;

  /**
   * @param {string} phase
   * @param {number | undefined} share From 0 to 1, if the total is known.
   * @param {string} detail
   */
  show(phase, share, detail) {
    const bar = share === undefined ? "" : ` [${"#".repeat(Math.floor(share * 20)).padEnd(20, "-")}]`;
    const line = `${phase.padEnd(9)}${bar} ${detail}`;
    if (process.stderr.isTTY) {
      process.stderr.write(`\r${line.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
    } else if (phase !== this.#phase || Date.now() - this.#shownAt >= 10_000) {
      print(line, process.stderr);
      this.#phase = phase;
      this.#shownAt = Date.now();
    }
  }

  clear() {
    if (process.stderr.isTTY) process.stderr.write("\r\x1b[K");
  }
}

/** @param {number} seconds */
export function timeSpan(seconds) {
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}
