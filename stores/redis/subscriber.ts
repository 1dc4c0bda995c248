import type { Redis } from 'ioredis'

const CHECK_INTERVAL = 500
/** A connection that a firewall or a dead host has dropped gives no other sign than silence. */
const LONGEST_SILENCE = 3000

/**
 * Listens to a channel on a second connection. That connection never reconnects by itself, so it
 * has no timer that could outlive the app's client: `keepUp` replaces it when it is needed.
 */
export class Subscriber {
  readonly #client: Redis
  readonly #channel: string
  readonly #onMessage: (message: string) => void
  #current?: { connection: Redis, unansweredSince?: number }
  #checkedAt = -Infinity

  constructor (client: Redis, channel: string, onMessage: (message: string) => void) {
    this.#client = client
    this.#channel = channel
    this.#onMessage = onMessage
  }

  /** Call it regularly while messages matter. It costs nothing to call it often. */
  keepUp (): void {
    const now = performance.now()
    if (now - this.#checkedAt < CHECK_INTERVAL || this.#client.status !== 'ready') return
    if (this.#current?.connection.status === 'end' || now - (this.#current?.unansweredSince ?? now) > LONGEST_SILENCE) this.close()
    this.#checkedAt = now

    const current = this.#current ??= { connection: this.#open() }
    if (current.unansweredSince !== undefined) return
    current.unansweredSince = now
    // Subscribing again changes nothing, so it serves as the check too. A refusal counts as silence.
    current.connection.subscribe(this.#channel).then(() => (current.unansweredSince = undefined), () => {})
  }

  close (): void {
    // Disconnecting what has ended would leave a timer waiting for it to close.
    if (this.#current?.connection.status !== 'end') this.#current?.connection.disconnect()
    this.#current = undefined
    this.#checkedAt = -Infinity
  }

  #open (): Redis {
    const connection = this.#client.duplicate({
      lazyConnect: true,
      enableOfflineQueue: true,
      retryStrategy: () => null,
      sentinelRetryStrategy: () => null,
      disconnectTimeout: 0
    })
    return connection
      .on('error', () => {})
      .on('connect', () => connection.stream.unref())
      .on('message', (_channel: string, message: string) => this.#onMessage(message))
  }
}
