// Checks a file before the client is told that it has arrived, and compresses it afterwards.
import Fastify from 'fastify'
import tusPlugin, { TusError } from 'fastify-tus'
import { createWriteStream } from 'node:fs'
import { mkdir, rename } from 'node:fs/promises'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { createGzip } from 'node:zlib'

const directory = process.env.UPLOAD_DIR ?? './uploads'
const archive = join(directory, 'archive')
await mkdir(archive, { recursive: true })

const app = Fastify()
await app.register(tusPlugin, { directory })

app.tus.addHook('preFinish', async ({ upload, tus }) => {
  const start = upload.size ? await text(await tus.read(upload.id, { start: 0, end: 4 })) : ''
  if (start !== '%PDF-') throw new TusError(422, 'only PDF files are accepted')
  return { headers: { 'X-Archive-Name': `${upload.id}.pdf.gz` } }
})

// This may run again after a failure or a crash, so it has the same effect every time.
app.tus.addHook('onFinish', async ({ upload, tus }) => {
  const target = join(archive, `${upload.id}.pdf.gz`)
  await pipeline(await tus.read(upload.id), createGzip(), createWriteStream(`${target}.part`))
  await rename(`${target}.part`, target)
})

const address = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 1080) })
console.log(`${address}/files`)
