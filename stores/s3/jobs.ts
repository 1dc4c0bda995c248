/**
 * Lets jobs run side by side, and takes their results strictly in order. No result after a failed
 * job is taken, so what has been taken never has a gap.
 */
export class OrderedJobs {
  readonly #width: number
  readonly #onFailure?: (error: unknown) => void
  readonly #unsettled: Promise<unknown>[] = []
  #taken: Promise<unknown> = Promise.resolve()
  #failure?: { error: unknown }

  constructor (width: number, onFailure?: (error: unknown) => void) {
    this.#width = width
    this.#onFailure = onFailure
  }

  add<T> (job: Promise<T>, take?: (result: T) => unknown): void {
    this.#taken = this.#taken.then(() => job).then(take)
    this.#unsettled.push(Promise.all([job.catch(this.#fail), this.#taken.catch(this.#fail)]))
  }

  /** Waits until another job may start. Rejects, once none is running, if any has failed. */
  async vacancy (): Promise<void> {
    while (this.#unsettled.length >= this.#width) await this.#unsettled.shift()
    if (this.#failure) await this.drain()
  }

  /** Waits for every job, and rejects if any has failed. */
  async drain (): Promise<void> {
    await this.settle()
    if (this.#failure) throw this.#failure.error
  }

  async settle (): Promise<void> {
    await Promise.all(this.#unsettled.splice(0))
  }

  readonly #fail = (error: unknown): void => {
    if (this.#failure) return
    this.#failure = { error }
    this.#onFailure?.(error)
  }
}

const PARALLEL_REQUESTS = 8

/** Runs small requests a few at a time. Settles only when none is running. */
export async function forEach<T> (items: Iterable<T> | AsyncIterable<T>, request: (item: T) => Promise<unknown>): Promise<void> {
  const jobs = new OrderedJobs(PARALLEL_REQUESTS)
  try {
    for await (const item of items) {
      await jobs.vacancy()
      jobs.add(request(item))
    }
    await jobs.drain()
  } finally {
    await jobs.settle()
  }
}
