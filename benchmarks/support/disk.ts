// What the disk can do with no server in front of it.
import { randomUUID } from 'node:crypto'
import { type FileHandle, open, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { content } from './content.js'
import { prepareDisk } from './machine.js'
import type { Workload } from './workload.js'

const RECORD = ' '.repeat(200)

export async function writeThenFlush (file: FileHandle, bytes: number): Promise<void> {
  await writeFile(file, content(0, bytes))
  await file.datasync()
}

export async function flushWhileWriting (file: FileHandle, bytes: number): Promise<void> {
  let isWritten = false
  async function write (): Promise<void> {
    try {
      await writeFile(file, content(0, bytes))
    } finally {
      isWritten = true
    }
  }
  async function keepFlushing (): Promise<void> {
    while (!isWritten) await file.datasync()
    await file.datasync()
  }
  await Promise.all([write(), keepFlushing()])
}

/** The seconds that `fill` takes for a new file. */
export async function timeDisk (directory: string, bytes: number, fill: typeof writeThenFlush): Promise<number> {
  await prepareDisk(directory, bytes)
  const path = join(directory, 'disk')
  const file = await open(path, 'wx')
  try {
    const start = performance.now()
    await fill(file, bytes)
    return (performance.now() - start) / 1000
  } finally {
    await file.close()
    await rm(path)
  }
}

/** The least that a small upload needs to outlast a power cut: its bytes flushed, and then its record. */
async function storeSmallFile (path: string, size: number): Promise<void> {
  const [data, info] = await Promise.all([open(path, 'wx'), open(`${path}.record`, 'wx')])
  await data.writev([...content(0, size)])
  await data.datasync()
  await info.write(RECORD)
  await info.datasync()
  await Promise.all([data.close(), info.close()])
}

/** The seconds that the files of `workload` take, with no locks and no flush of their folder. */
export async function timeSmallFiles (directory: string, { uploads, size, atOnce }: Workload): Promise<number> {
  await prepareDisk(directory, uploads * size)
  const start = performance.now()
  await Promise.all(Array.from({ length: atOnce }, async () => {
    for (let count = 0; count < uploads / atOnce; count++) await storeSmallFile(join(directory, randomUUID()), size)
  }))
  return (performance.now() - start) / 1000
}
