// Doing something again and again, at a pace that leaves the server time for others.

const RETRY_MS = 2000;

export class Poller {
  #work;
  #failed;
  #round = new AbortController();
  #timer = 0;

  /**
   * @param {(signal: AbortSignal) => Promise<number>} work gives the milliseconds until it is worth doing again
   * @param {(error: unknown) => number | void} failed may give those until the next try
   */
  constructor(work, failed) {
    this.#work = work;
    this.#failed = failed;
  }

  /** Gives up what is under way. */
  async start() {
    this.stop();
    const { signal } = (this.#round = new AbortController());
    const began = performance.now();
    const wait = await this.#work(signal).catch((error) =>
      signal.aborted ? 0 : (this.#failed(error) ?? RETRY_MS),
    );
    if (signal.aborted || wait === Infinity) return;
    this.#timer = setTimeout(() => this.start(), Math.max(wait, 2 * (performance.now() - began)));
  }

  stop() {
    clearTimeout(this.#timer);
    this.#round.abort();
  }
}
