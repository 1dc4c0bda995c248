import { createHash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import { ChecksumMismatch, InvalidChecksum } from './errors.js'
import type { Checksum } from './protocol/checksum.js'
import { quote } from './protocol/headers.js'

/** A running hash, such as the result of `crypto.createHash`. */
export interface Hasher {
  update (chunk: Buffer): unknown
  digest (): Uint8Array
}

export type Algorithms = ReadonlyMap<string, () => Hasher>

function createCrc32 (): Hasher {
  let value = 0
  return {
    update: (chunk) => (value = crc32(chunk, value)),
    digest () {
      const digest = Buffer.alloc(4)
      digest.writeUInt32BE(value)
      return digest
    }
  }
}

const BUILT_IN: Algorithms = new Map([
  ...['sha1', 'sha256', 'sha512', 'md5'].map((name): [string, () => Hasher] => [name, () => createHash(name)]),
  ['crc32', createCrc32]
])

/** The built-in algorithms, with those of the app added or, where `false`, taken out. */
export function chooseAlgorithms (changes: Record<string, (() => Hasher) | false> = {}): Algorithms {
  const algorithms = new Map(BUILT_IN)
  for (const [name, create] of Object.entries(changes)) {
    if (create) algorithms.set(name, create)
    else algorithms.delete(name)
  }
  return algorithms
}

/** Hashes one body as it streams past, and compares it with the checksums that the client sent. */
export class Verifier {
  /** An app's hasher might keep the chunks that it is given. */
  readonly mayKeepChunks: boolean
  readonly #algorithms: Algorithms
  readonly #hashers = new Map<string, Hasher>()
  readonly #header?: Checksum
  readonly #readTrailer?: () => Checksum | undefined

  /** A trailer names its algorithm only after the body, so a declared one costs a run of them all. */
  constructor (algorithms: Algorithms, header: Checksum | undefined, readTrailer?: () => Checksum | undefined) {
    this.#algorithms = algorithms
    this.#header = header
    this.#readTrailer = readTrailer
    if (header) this.#checkAlgorithm(header)
    for (const [name, create] of algorithms) {
      if (readTrailer || name === header?.algorithm) this.#hashers.set(name, create())
    }
    this.mayKeepChunks = [...this.#hashers.keys()].some((name) => algorithms.get(name) !== BUILT_IN.get(name))
  }

  update (chunk: Buffer): void {
    for (const hasher of this.#hashers.values()) hasher.update(chunk)
  }

  /** Call it once, after the whole body. */
  verify (): void {
    const trailer = this.#readTrailer?.()
    if (this.#readTrailer && !trailer) throw new InvalidChecksum('was declared as a trailer, but did not arrive')
    if (trailer) this.#checkAlgorithm(trailer)

    const digests = new Map([...this.#hashers].map(([name, hasher]) => [name, hasher.digest()]))
    for (const { algorithm, digest } of [this.#header, trailer].filter((checksum) => checksum !== undefined)) {
      const actual = digests.get(algorithm)!
      if (actual.length !== digest.length) throw new InvalidChecksum(`has ${digest.length} bytes, but a ${algorithm} digest has ${actual.length}`)
      if (!digest.equals(actual)) throw new ChecksumMismatch(algorithm)
    }
  }

  #checkAlgorithm ({ algorithm }: Checksum): void {
    if (this.#algorithms.has(algorithm)) return
    throw new InvalidChecksum(`names the algorithm ${quote(algorithm)}; the choices are ${[...this.#algorithms.keys()].join(', ')}`)
  }
}
