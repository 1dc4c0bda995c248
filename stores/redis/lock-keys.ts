import type { Connection } from './connection.js'

/** One attempt to hold a lock. Its token is random, and is the key's value while it succeeds. */
export interface Claim {
  key: string
  token: string
}

// A request to let go names the holder's token, so one that arrives late disturbs no successor.
const TAKE = `
if redis.call('set', KEYS[1], ARGV[1], 'nx', 'px', ARGV[2]) then return 1 end
if ARGV[3] then redis.call('publish', ARGV[3], redis.call('get', KEYS[1])) end
return 0`

const RENEW = `
if redis.call('get', KEYS[1]) ~= ARGV[1] then return 0 end
return redis.call('pexpire', KEYS[1], ARGV[2])`

const FREE = `
if redis.call('get', KEYS[1]) ~= ARGV[1] then return 0 end
return redis.call('del', KEYS[1])`

/** The locks as Redis keeps them: one expiring key each. */
export class LockKeys {
  readonly channel: string
  readonly #connection: Connection
  readonly #prefix: string
  readonly #leaseTime: number

  constructor (connection: Connection, prefix: string, leaseTime: number) {
    this.#connection = connection
    this.#prefix = prefix
    this.#leaseTime = leaseTime
    // ioredis prefixes keys, but not channels.
    this.channel = `${connection.client.options.keyPrefix ?? ''}${prefix}requests`
  }

  async take (claim: Claim, askHolder: boolean): Promise<boolean> {
    const taken = this.#run(TAKE, claim, this.#leaseTime, ...askHolder ? [this.channel] : [])
    try {
      return await this.#connection.promptly(taken)
    } catch (error) {
      // The command may still run, and take a lock that nobody would release.
      taken.finally(() => this.free(claim)).catch(() => {})
      throw error
    }
  }

  renew (claim: Claim): Promise<boolean> {
    return this.#run(RENEW, claim, this.#leaseTime)
  }

  /** Does not wait for a server that is away: the client sends the command later, or the key expires. */
  async free (claim: Claim): Promise<void> {
    const freed = this.#run(FREE, claim)
    if (this.#connection.isReady) await this.#connection.promptly(freed)
    else freed.catch(() => {})
  }

  async #run (script: string, { key, token }: Claim, ...args: (string | number)[]): Promise<boolean> {
    // With `stringNumbers`, the answer is a string.
    return Number(await this.#connection.client.eval(script, 1, this.#prefix + key, token, ...args)) === 1
  }
}
