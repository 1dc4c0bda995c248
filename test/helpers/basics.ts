import { createHash } from 'node:crypto'
import { mkdtempSync, readdirSync, readlinkSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

const folders = []
process.on('exit', () => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })))

/** An empty folder that is removed when the test process ends. */
export function tempFolder () {
  folders.push(mkdtempSync(join(tmpdir(), 'fastify-tus-')))
  return folders.at(-1)
}

/** How many files below `directory` this process has open. */
export function openFilesIn (directory) {
  return readdirSync('/dev/fd').filter((fd) => {
    try {
      return readlinkSync(`/dev/fd/${fd}`).startsWith(directory)
    } catch {
      return false
    }
  }).length
}

export const sha256 = (data) => createHash('sha256').update(data).digest('hex')

/** Polls until `probe` gives something truthy, and returns that. */
export async function until (probe, timeout = 30_000) {
  const deadline = Date.now() + timeout
  for (;;) {
    const value = await probe()
    if (value) return value
    if (Date.now() > deadline) throw new Error(`never came true: ${probe}`)
    await sleep(10)
  }
}

/** A promise with its `resolve` attached as `open`. */
export function gate () {
  let open
  const promise = new Promise((resolve) => {
    open = resolve
  })
  return Object.assign(promise, { open })
}

export function runContract (t, cases) {
  for (const { name, run } of cases) t.test(name, (t) => t.resolves(run()))
}
