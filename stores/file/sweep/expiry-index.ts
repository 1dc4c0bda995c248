import { rmdir } from 'node:fs/promises'
import { sep } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { isAccepted, isUploadId } from '../../../lib/contracts/upload-info.js'
import { errorCode } from '../../../lib/errors.js'
import { exists, inFolder, makeFolder, namesIn, removeFile, writeSmallFile } from '../disk/files.js'
import { link, rename } from '../disk/syscalls.js'
import type { InfoRecord } from '../info-file.js'
import type { Layout } from '../layout.js'

const HOUR = 3_600_000
/** For how long a process may go on believing that there is no index. */
const RECHECK_INTERVAL = 50

export interface IndexEntry {
  id: string
  path: string
}

/**
 * An empty file for each upload, by which a sweep finds the unfinished ones and those that were
 * finished long enough ago. The first sweep of a folder starts it, so it is free without expiry.
 * It is only a guide: entries may be stale or missing, and the full pass mends that.
 */
export class ExpiryIndex {
  readonly #layout: Layout
  #exists = false
  #missingAt = -Infinity

  constructor (layout: Layout) {
    this.#layout = layout
  }

  /** Once this resolves, every upload that is created or finished gets its entry, in any process. */
  async start (): Promise<void> {
    await makeFolder(this.#layout.unfinished, this.#layout.disk)
    // Also if the folder was there: another process may have made it only just now.
    await sleep(RECHECK_INTERVAL + 1)
  }

  /** Where the entry belongs. Without a record, the upload is still being created. */
  pathOf (id: string, record?: InfoRecord): string {
    if (!record || !isAccepted(record)) return this.#layout.unfinished + sep + id
    const time = Math.floor(record.finishedAt ?? record.createdAt)
    return [this.#layout.finished, Math.floor(time / HOUR), `${time}.${id}`].join(sep)
  }

  /** The info file must exist by now, so that a full pass that starts meanwhile finds it. */
  async onCreate (record: InfoRecord): Promise<void> {
    if (await this.#isInUse()) await this.add(this.pathOf(record.id, record))
  }

  /** Never rejects: the next sweep moves an entry that was left among the unfinished. */
  async onChange (before: InfoRecord, after: InfoRecord): Promise<void> {
    if (before.state === after.state && before.finishedAt === after.finishedAt) return
    const { disk } = this.#layout
    try {
      if (!await this.#isInUse()) return
      const from = this.pathOf(before.id, before)
      const to = this.pathOf(after.id, after)
      if (from !== to) await inFolder(to, () => rename(from, to), disk).catch(() => this.add(to))
    } catch {
      // The upload's own change is saved, and must not seem to have failed.
    }
  }

  async onRemove (record: InfoRecord): Promise<void> {
    if (await this.#isInUse()) await removeFile(this.pathOf(record.id, record))
  }

  /** An entry is a hard link where it can be, since that takes no inode. */
  async add (path: string): Promise<void> {
    const { disk, indexAnchor } = this.#layout
    try {
      await link(indexAnchor, path)
    } catch (error) {
      if (errorCode(error) === 'EEXIST') return
      await writeSmallFile(path, '', disk)
      // The anchor may be missing, or have all the links that a file can have.
      await removeFile(indexAnchor).then(() => link(path, indexAnchor)).catch(() => {})
    }
  }

  async* unfinished (): AsyncIterable<IndexEntry> {
    for await (const id of namesIn(this.#layout.unfinished)) {
      if (isUploadId(id)) yield { id, path: this.pathOf(id) }
    }
  }

  async* finishedBefore (time: number): AsyncIterable<IndexEntry> {
    for await (const hour of namesIn(this.#layout.finished)) {
      if (!(Number(hour) * HOUR < time)) continue
      const folder = this.#layout.finished + sep + hour
      for await (const name of namesIn(folder)) {
        const [finishedAt, id] = name.split('.')
        if (Number(finishedAt) < time && isUploadId(id)) yield { id, path: folder + sep + name }
      }
      // This fails unless the folder is empty.
      if (Number(hour) + 1 < Date.now() / HOUR) await rmdir(folder).catch(() => {})
    }
  }

  async #isInUse (): Promise<boolean> {
    const now = performance.now()
    if (this.#exists || now - this.#missingAt < RECHECK_INTERVAL) return this.#exists
    if (await exists(this.#layout.unfinished)) this.#exists = true
    else this.#missingAt = now
    return this.#exists
  }
}
