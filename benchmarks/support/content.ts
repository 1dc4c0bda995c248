import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { open } from 'node:fs/promises'

export const KiB = 1024
export const MiB = 1024 * KiB
export const GiB = 1024 * MiB

/** No multiple of any block size, so that a block in the wrong place shows. */
const PERIOD = MiB + 13
const once = randomBytes(PERIOD)
const pattern = Buffer.concat([once, once])

/** Bytes `from` to `from + length` of an endless file, as views of one reused buffer. */
export function* content (from: number, length: number): Iterable<Buffer> {
  for (let done = 0; done < length; done += MiB) {
    const start = (from + done) % PERIOD
    yield pattern.subarray(start, start + Math.min(MiB, length - done))
  }
}

const scratch = Buffer.alloc(MiB)

export async function assertStored (path: string, from: number, length: number): Promise<void> {
  const file = await open(path)
  try {
    assert.equal((await file.stat()).size, length, `the size of ${path}`)
    for (const expected of content(from, length)) {
      const { bytesRead } = await file.read(scratch, 0, expected.length)
      assert.ok(expected.equals(scratch.subarray(0, bytesRead)), `the content of ${path}`)
    }
  } finally {
    await file.close()
  }
}
