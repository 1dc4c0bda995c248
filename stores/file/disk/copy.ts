import type { WriteGuard } from '../../../lib/contracts/store.js'
import { DataLost } from '../../../lib/errors.js'
import { read, writeAll } from './syscalls.js'

const BLOCK_BYTES = 1024 * 1024

/** Copies the first `length` bytes of `source` to `position` in `target`, reading one block ahead. */
export async function copyInto (
  target: number,
  position: number,
  source: number,
  length: number,
  guard?: WriteGuard
): Promise<void> {
  const blockSize = Math.min(length, BLOCK_BYTES)
  const blocks = [Buffer.allocUnsafe(blockSize), Buffer.allocUnsafe(blockSize)] as const
  const readBlock = async (block: Buffer, from: number): Promise<Buffer> => {
    if (from === length) return block.subarray(0, 0)
    const bytesRead = await read(source, block, Math.min(blockSize, length - from), from)
    if (bytesRead === 0) throw new DataLost()
    return block.subarray(0, bytesRead)
  }

  let current = await readBlock(blocks[0], 0)
  for (let copied = 0, turn = 1; copied < length; turn++) {
    const writing = writeAll(target, [current], position + copied, guard)
    copied += current.length
    const reading = readBlock(blocks[turn % 2]!, copied)
    // Both must have settled before a failure lets the caller close the files.
    await Promise.allSettled([writing, reading])
    await writing
    current = await reading
  }
}
