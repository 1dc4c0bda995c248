import { randomBytes } from 'node:crypto'
import fs from 'node:fs'
import t from 'tap'
import { writeBudget } from '../../stores/file/write-budget.js'
import { startApp } from '../helpers/app.js'
import { gate, until } from '../helpers/basics.js'

const MiB = 1024 * 1024
const CHUNK = 64 * 1024
const data = randomBytes(6 * MiB)
const { writev } = fs
const sizeOf = (buffers) => buffers.reduce((sum, { length }) => sum + length, 0)
t.setTimeout(120_000)

/** Sends the writes of upload content, and not the short ones of info files, through `through`. */
function onContentWrite (t, through) {
  t.intercept(fs, 'writev', {
    value: (fd, buffers, position, done) => sizeOf(buffers) > 1000 ? through(fd, buffers, position, done) : writev(fd, buffers, position, done)
  })
}

/** Starts an upload with content of its own, and resolves to whether it was stored whole. */
async function uploadsWhole ({ client, content }, index) {
  const body = data.subarray(index)
  return body.equals(await content(await client.upload(body)))
}

/** Starts uploads whose writes hang until the returned gate opens, and waits until they have spent the budget. */
async function stallDisk (t, server) {
  const disk = gate()
  const stalled = new Set()
  let isStalling = true
  onContentWrite(t, (fd, ...rest) => {
    if (isStalling) stalled.add(fd)
    if (stalled.has(fd)) void disk.then(() => writev(fd, ...rest))
    else writev(fd, ...rest)
  })
  const uploads = Array.from({ length: 5 }, (_, index) => uploadsWhole(server, index))
  await until(() => stalled.size === uploads.length && writeBudget.isSpent)
  isStalling = false
  return { disk, uploads }
}

t.test('many fast uploads take turns within the budget', async (t) => {
  const server = await startApp(t)
  const count = 24
  let [written, mostHeld] = [0, 0]
  onContentWrite(t, (fd, buffers, position, done) => writev(fd, buffers, position, (error, bytes) => setTimeout(() => {
    mostHeld = Math.max(mostHeld, server.app.tus.metrics().bytesReceived - written)
    written += bytes
    done(error, bytes)
  }, 5)))
  t.strictSame(await Promise.all(Array.from({ length: count }, (_, index) => uploadsWhole(server, index))), Array(count).fill(true))
  t.ok(mostHeld > 0 && mostHeld <= 8 * MiB + count * 4 * CHUNK, `at most ${mostHeld} bytes were held`)
  t.ok(writeBudget.isOpen, 'nobody is left in line')
})

t.test('uploads go on beside those whose disk has stalled', async (t) => {
  const server = await startApp(t)
  const { disk, uploads } = await stallDisk(t, server)
  t.ok(await uploadsWhole(await startApp(t), 9))
  t.ok(writeBudget.isSpent)
  disk.open()
  t.strictSame(await Promise.all(uploads), Array(5).fill(true))
  t.ok(writeBudget.isOpen)
})

t.test('an upload that is cut while the budget is spent keeps what arrived', async (t) => {
  const { disk, uploads } = await stallDisk(t, await startApp(t))
  const { app, client, content, received } = await startApp(t)
  const url = await client.create(data.length)
  const patch = client.startPatch(url, 0, { 'content-length': data.length })
  void patch.write(data.subarray(0, MiB))
  await received(2 * CHUNK)
  patch.cut()
  const offset = await client.offset(url)
  t.equal(offset, app.tus.metrics().bytesReceived)
  disk.open()
  await client.patch(url, offset, data.subarray(offset))
  t.ok(data.equals(await content(url)))
  await Promise.all(uploads)
  t.ok(writeBudget.isOpen)
})

t.test('a short write goes on where it stopped', async (t) => {
  onContentWrite(t, (fd, buffers, position, done) => writev(fd, [Buffer.concat(buffers, Math.min(sizeOf(buffers), 100_003))], position, done))
  t.ok(await uploadsWhole(await startApp(t), 0))
})
