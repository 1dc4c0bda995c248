import type { Redis } from 'ioredis'

const ANSWER_TIMEOUT = 2000

/** The app's client, without the patience that its settings may give it. */
export class Connection {
  readonly client: Redis
  readonly #waiting = new Set<(error: Error) => void>()
  #becomingReady?: Promise<void>

  constructor (client: Redis, onDisconnected: () => void) {
    this.client = client
    client.on('close', () => {
      for (const fail of this.#waiting) fail(new Error('The connection to Redis closed'))
      onDisconnected()
    })
  }

  get isReady (): boolean {
    return this.client.status === 'ready'
  }

  /** Waits for an attempt to connect that is under way or, with `lazyConnect`, makes the first one. */
  async ready (): Promise<void> {
    if (this.isReady) return
    const { client } = this
    if (client.status === 'wait') client.connect().catch(() => {})
    else if (client.status !== 'connecting' && client.status !== 'connect') throw new Error(`Redis is not connected (${client.status})`)

    // One listener and one time limit serve all callers, so none of them is kept while Redis is away.
    let onReady: () => void
    await (this.#becomingReady ??= this.promptly(new Promise<void>((resolve) => client.once('ready', onReady = resolve))).finally(() => {
      client.off('ready', onReady)
      this.#becomingReady = undefined
    }))
  }

  /** Rejects if the connection closes or stays silent, whether or not the client goes on trying. */
  promptly<T> (answer: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const stopWaiting = (): void => {
        clearTimeout(timer)
        this.#waiting.delete(fail)
      }
      const fail = (error: Error): void => {
        stopWaiting()
        reject(error)
      }
      // If it was this process that stalled, the answer is in the socket, and is read before the immediate.
      const timer = setTimeout(() => setImmediate(fail, new Error(`Redis did not answer within ${ANSWER_TIMEOUT} ms`)), ANSWER_TIMEOUT)
      this.#waiting.add(fail)
      answer.finally(stopWaiting).then(resolve, reject)
    })
  }
}
