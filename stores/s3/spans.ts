import { DataLost } from '../../lib/errors.js'
import type { Bucket } from './bucket.js'
import { forEach } from './jobs.js'

/** An object that supplies bytes for a part. */
export interface Source {
  key: string
  size: number
  /** Set for an object that could be replaced under its key. */
  etag?: string
}

/** `length` bytes of a source, from `start` on. */
export interface Span extends Source {
  start: number
  length: number
}

export function totalSize (objects: readonly { size: number }[]): number {
  return objects.reduce((sum, { size }) => sum + size, 0)
}

/** Lays `sources` end to end, and cuts them into runs of `partSize` bytes. The last may be shorter. */
export function* cutIntoParts (sources: readonly Source[], partSize: number): Iterable<Span[]> {
  let part: Span[] = []
  let room = partSize
  for (const source of sources) {
    for (let start = 0; start < source.size;) {
      const length = Math.min(source.size - start, room)
      part.push({ ...source, start, length })
      start += length
      room -= length
      if (room > 0) continue
      yield part
      part = []
      room = partSize
    }
  }
  if (part.length > 0) yield part
}

export function wholeOf (source: Source): Span {
  return { ...source, start: 0, length: source.size }
}

/** Reads `spans` into the front of `target`, one after the other. */
export function readSpans (bucket: Bucket, spans: readonly Span[], target: Buffer): Promise<void> {
  let end = 0
  return forEach(spans, (span) => {
    end += span.length
    return readSpan(bucket, span, target.subarray(end - span.length, end))
  })
}

async function readSpan (bucket: Bucket, { key, size, etag, start, length }: Span, target: Buffer): Promise<void> {
  const object = await bucket.open(key, length === size ? undefined : { start, end: start + length - 1 })
  if (!object || object.etag !== (etag ?? object.etag)) {
    object?.body.destroy()
    throw new DataLost()
  }
  let received = 0
  for await (const chunk of object.body as AsyncIterable<Buffer>) {
    if (received < length) chunk.copy(target, received)
    received += chunk.length
  }
  // The rest of the buffer holds another upload's bytes.
  if (received !== length) throw new Error(`S3 sent ${received} bytes of ${key} instead of ${length}`)
}
