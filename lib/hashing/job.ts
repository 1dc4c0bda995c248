import type { Digests } from './program.js'
import { HashThread } from './thread.js'

// One thread serves the whole process: it hashes about as fast as the main thread can receive.

/** An unused thread ends after this long, which gives its memory back. */
const IDLE_TIME = 5000

let shared: Promise<HashThread> | undefined
let idleTimer: NodeJS.Timeout | undefined
let openJobs = 0
let lastId = 0

/** The hashes of one body, computed in the hashing thread. Calls must not overlap, and `end` must come. */
export class HashJob {
  readonly #id = ++lastId
  readonly #thread: Promise<HashThread>
  #digests?: Promise<Digests>
  /** Once an order has failed, the hashes lack its bytes. */
  #failure?: Error

  constructor (readonly algorithms: string[]) {
    openJobs++
    clearTimeout(idleTimer)
    this.#thread = shared = shared?.then((thread) => thread.failure ? HashThread.start() : thread) ?? HashThread.start()
  }

  /** Takes the buffers away from the caller, and resolves when there is room for more. */
  async update (buffers: ArrayBuffer[]): Promise<void> {
    const thread = await this.#thread
    if (this.#digests) return
    if (this.#failure) throw this.#failure
    thread.send({ job: this.#id, algorithms: this.algorithms, buffers, isLast: false }).catch((error: Error) => (this.#failure = error))
    await thread.room()
  }

  /** Resolves to a digest for each algorithm. Safe to call twice. */
  end (): Promise<Digests> {
    return (this.#digests ??= this.#thread
      .then((thread) => thread.send({ job: this.#id, algorithms: this.algorithms, buffers: [], isLast: true }))
      .then((digests) => this.#failure ? Promise.reject(this.#failure) : digests)
      .finally(() => {
        if (--openJobs === 0) idleTimer = setTimeout(closeThread, IDLE_TIME).unref()
      }))
  }
}

function closeThread (): void {
  void shared?.then((thread) => thread.close())
  shared = undefined
}
