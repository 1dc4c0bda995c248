// The program behind leaks.test.ts. It answers each message with what it holds.
import Fastify from 'fastify'
import tusPlugin from 'fastify-tus'
import { createHook } from 'node:async_hooks'
import { readdirSync, readlinkSync } from 'node:fs'
import { setImmediate as nextTurn } from 'node:timers/promises'

const timers = new Set()
createHook({ init: (id, type) => type === 'Timeout' && timers.add(id), destroy: (id) => timers.delete(id) }).enable()

const [directory, protocol] = process.argv.slice(2)
// Node keeps the timeout of a dead HTTP/2 session running, whatever served it.
const app = Fastify(protocol === 'http2' ? { http2: true, http2SessionTimeout: 0 } : {})
await app.register(tusPlugin, { directory, download: true, progressInterval: 1, hooks: { onProgress () {}, onFinish () {}, preWrite () {} } })

process.on('disconnect', () => process.exit()).on('message', () => void report())
process.send(await app.listen({ host: '127.0.0.1', port: 0 }))

function pointsInto (folder, fd) {
  try {
    return readlinkSync(`/dev/fd/${fd}`).startsWith(folder)
  } catch {
    return false
  }
}

async function report () {
  for (let pass = 0; pass < 2; pass++) {
    globalThis.gc()
    await nextTurn()
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  process.send({
    memory: heapUsed + arrayBuffers,
    counts: {
      descriptors: readdirSync('/dev/fd').length,
      openUploadFiles: readdirSync('/dev/fd').filter((fd) => pointsInto(directory, fd)).length,
      timers: timers.size,
      locks: readdirSync(`${directory}/.tus/locks`).length,
      active: app.tus.metrics().uploads.active
    }
  })
}
