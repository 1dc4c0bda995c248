// The least that a crowd costs while it waits for a disk: Fastify alone, which reads no body until all
// have begun, and then frees each chunk unread. Arguments: port, folder, and the size of the crowd.
import Fastify from 'fastify'
import { once } from 'node:events'
import { allowRelease, releaseChunks } from '../../lib/support/chunk-release.js'

const [port, , crowd] = process.argv.slice(2)
const waiting: (() => void)[] = []

function waitForAll (): Promise<void> {
  return new Promise((resolve) => {
    waiting.push(resolve)
    if (waiting.length < Number(crowd)) return
    for (const goOn of waiting.splice(0)) goOn()
  })
}

const app = Fastify()
app.addContentTypeParser('*', (_request, _payload, done) => done(null))
app.post('/files/', (_request, reply) => reply.code(201).header('location', '/files/none').send())
app.patch('/files/:id', async ({ raw, headers }, reply) => {
  await waitForAll()
  allowRelease(raw)
  raw.on('data', (chunk: Buffer) => releaseChunks(raw, [chunk]))
  await once(raw, 'end')
  return reply.code(204).header('upload-offset', headers['content-length']).send()
})

await app.listen({ host: '127.0.0.1', port: Number(port), backlog: 4096 })
