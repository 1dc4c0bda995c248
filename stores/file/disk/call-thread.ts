import { Worker } from 'node:worker_threads'
import type { WriteGuard } from '../../../lib/contracts/store.js'
import { THREAD_SOURCE } from './thread-source.js'

// Taken now, since an app's tests may fake it later, and a send that never came would hold up all others.
const { setImmediate } = globalThis
/** More do not wait for the end of their turn, so that both threads work at once. */
const LONGEST_BATCH = 16

/** The name of a function, and arguments that JSON can carry. */
export type Call<Name = string> = [name: Name, ...args: unknown[]]

export interface Job {
  /** Made in order, up to the first that fails. The result is that of the last. */
  calls: Call[]
  /** For `writeContent`. The thread gets a copy. */
  content?: Buffer[]
  /** No call is begun after this time of `performance.now()`. */
  notAfter: number
  /** Nor if this has lost its lock by the time that the job is sent. */
  guard?: WriteGuard
  resolve (value: unknown): void
  reject (error: unknown): void
  /** In place of the other two, if the thread has declined a call or never ran. */
  handBack (): void
}

interface Outcome {
  value?: unknown
  error?: { message: string }
  isDeclined?: boolean
}

/** A worker that makes blocking file calls, one after another. The jobs of a loop turn travel in batches. */
export class CallThread {
  hasEnded = false
  readonly #worker: Worker
  /** Oldest batch first, as the answers come. */
  readonly #sent: Job[][] = []
  readonly #unsent: Job[] = []
  #hasAnswered = false

  /** Undefined where workers are forbidden. */
  static start (): CallThread | undefined {
    try {
      return new CallThread()
    } catch {
      return undefined
    }
  }

  private constructor () {
    const clockOrigin = Number(process.hrtime.bigint()) / 1e6 - performance.now()
    this.#worker = new Worker(THREAD_SOURCE, {
      eval: true,
      workerData: clockOrigin,
      // The app's flags and NODE_OPTIONS would load its preloaded modules a second time.
      execArgv: [],
      env: {},
      // What it opens belongs to the main thread.
      trackUnmanagedFds: false
    })
    this.#worker.on('message', (outcomes: string) => this.#settle(JSON.parse(outcomes) as Outcome[]))
    // An error is followed by the exit.
    this.#worker.on('error', () => {})
    this.#worker.on('exit', () => this.#onExit())
    // The answer to this empty batch tells that it runs.
    this.#send()
  }

  /** Whether a job that is added now would be begun soon. */
  isPrompt (now: number): boolean {
    const oldest = this.#sent[0]?.[0] ?? this.#unsent[0]
    const isHeldUp = oldest !== undefined && now > oldest.notAfter
    return this.#hasAnswered && !this.hasEnded && !isHeldUp
  }

  add (job: Job): void {
    this.#unsent.push(job)
    if (this.#unsent.length === LONGEST_BATCH) this.#send()
    else if (this.#unsent.length === 1) setImmediate(() => this.#sendRest())
  }

  #sendRest (): void {
    if (this.#unsent.length > 0) this.#send()
  }

  #send (): void {
    const jobs = this.#unsent.splice(0)
    this.#sent.push(jobs)
    const orders = []
    const contents = []
    for (const { calls, notAfter, guard, content = [] } of jobs) {
      orders.push([calls, isLocked(guard) ? notAfter : 0, lengthOf(content)])
      contents.push(...content)
    }
    const bytes = copyOf(contents)
    this.#worker.ref()
    this.#worker.postMessage([JSON.stringify(orders), bytes], [bytes.buffer])
  }

  #settle (outcomes: Outcome[]): void {
    this.#hasAnswered = true
    const jobs = this.#sent.shift()!
    if (this.#sent.length === 0) this.#worker.unref()
    for (const [index, job] of jobs.entries()) {
      const { value, error, isDeclined } = outcomes[index]!
      if (isDeclined) job.handBack()
      else if (error) job.reject(Object.assign(new Error(error.message), error))
      else job.resolve(value)
    }
  }

  #onExit (): void {
    this.hasEnded = true
    for (const job of this.#sent.splice(0).flat()) {
      // A job that may have run must not run again: it could remove a lock that has changed hands since.
      if (this.#hasAnswered) job.reject(new Error('a thread for file calls has ended'))
      else job.handBack()
    }
    for (const job of this.#unsent.splice(0)) job.handBack()
  }
}

function isLocked (guard?: WriteGuard): boolean {
  try {
    guard?.assertLocked()
    return true
  } catch {
    return false
  }
}

export function lengthOf (buffers: Buffer[]): number {
  return buffers.reduce((sum, { length }) => sum + length, 0)
}

/** Unlike that of `Buffer.concat`, its memory is never shared with other buffers. */
function copyOf (buffers: Buffer[]): Buffer<ArrayBuffer> {
  const copy = Buffer.allocUnsafeSlow(lengthOf(buffers))
  let position = 0
  for (const buffer of buffers) position += buffer.copy(copy, position)
  return copy
}
