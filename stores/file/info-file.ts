import { randomUUID } from 'node:crypto'
import { rename } from 'node:fs/promises'
import { join } from 'node:path'
import { isUploadId, type UploadInfo } from '../../lib/contracts/upload-info.js'
import { CorruptInfo } from '../../lib/errors.js'
import { isObject } from '../../lib/option-rules.js'
import { close, fdatasync, ifPresent, inFolder, read, removeFile, syncFolder, withFile, writeAll } from './io.js'
import type { Layout } from './layout.js'
import { isInsideStore } from './placement.js'

/** What is stored about an upload. The offset is not: it is the size of the data file. */
export interface InfoRecord extends Omit<UploadInfo, 'offset' | 'storage' | 'lost'> {
  /** The data file, relative to the store's root. */
  file: string
  /** Bytes from this position on are an unverified chunk, and do not count. */
  stagedAt?: number
  /** Files of another server that describe this upload, relative to the store's root. */
  sidecars?: string[]
}

const NEWLINE = 0x0a
/** An info file is rewritten rather than grown past this size, so that one read gets it all. */
const READ_SIZE = 4096

/**
 * One JSON record per line, of which the last complete one counts. Appending a line is as atomic
 * as renaming a new file into place, at a fraction of the cost.
 */
export class InfoFile {
  readonly #layout: Layout
  readonly #path: string
  /** Where the next line goes; undefined if the file has to be replaced instead. */
  #end: number | undefined

  constructor (layout: Layout, readonly id: string) {
    this.#layout = layout
    this.#path = layout.info(id)
  }

  /** Undefined if the file is missing, or empty because its creation has not been completed. */
  async read (): Promise<InfoRecord | undefined> {
    const content = await ifPresent(withFile(this.#path, 'r', readToEnd))
    if (!content?.length) return undefined
    const end = content.lastIndexOf(NEWLINE) + 1
    this.#end = end === content.length ? end : undefined
    const start = end > 1 ? content.lastIndexOf(NEWLINE, end - 2) + 1 : 0
    return parseRecord(this.id, content.toString('utf8', start, end))
  }

  /** Writes the first record through `fd`, the new and empty file, and closes that. */
  async begin (fd: number, record: InfoRecord, durable: boolean): Promise<void> {
    try {
      await this.#writeLine(fd, toLine(record), 0, durable)
    } finally {
      await close(fd)
    }
  }

  async save (record: InfoRecord, durable: boolean): Promise<void> {
    const line = toLine(record)
    const end = this.#end
    this.#end = undefined
    if (end !== undefined && end + line.length < READ_SIZE) {
      await withFile(this.#path, 'r+', (fd) => this.#writeLine(fd, line, end, durable))
    } else {
      await this.#replace(line, durable)
    }
    if (durable) await syncFolder(this.#layout.infos)
  }

  async #writeLine (fd: number, line: Buffer, position: number, durable: boolean): Promise<void> {
    await writeAll(fd, [line], position)
    if (durable) await fdatasync(fd)
    this.#end = position + line.length
  }

  async #replace (line: Buffer, durable: boolean): Promise<void> {
    const temporary = join(this.#layout.temporaries, randomUUID())
    try {
      await inFolder(temporary, () => withFile(temporary, 'wx', (fd) => this.#writeLine(fd, line, 0, durable)))
      await inFolder(this.#path, () => rename(temporary, this.#path))
    } catch (error) {
      this.#end = undefined
      await removeFile(temporary)
      throw error
    }
  }
}

async function readToEnd (fd: number): Promise<Buffer> {
  const pieces = []
  for (let position = 0, size = READ_SIZE; ; position += size, size *= 2) {
    const { buffer, bytesRead } = await read(fd, Buffer.allocUnsafe(size), 0, size, position)
    pieces.push(buffer.subarray(0, bytesRead))
    if (bytesRead < size) return pieces.length === 1 ? pieces[0]! : Buffer.concat(pieces)
  }
}

function toLine (record: InfoRecord): Buffer {
  return Buffer.from(JSON.stringify(record) + '\n')
}

function parseRecord (id: string, line: string): InfoRecord {
  let record: unknown
  try {
    record = JSON.parse(line)
  } catch (cause) {
    throw new CorruptInfo(id, 'it is not JSON', { cause })
  }
  if (!isObject(record) || !isUploadId(record.id) || !isInsideStore(record.file)) {
    throw new CorruptInfo(id, 'it names no data file inside the store')
  }
  return record as unknown as InfoRecord
}
