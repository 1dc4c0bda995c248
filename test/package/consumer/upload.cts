import type { FastifyInstance } from 'fastify'

/** Starts `app` and uploads `text` to it. Returns the upload's id. */
async function upload (app: FastifyInstance, text: string): Promise<string> {
  const origin = await app.listen({ host: '127.0.0.1', port: 0 })
  const created = await fetch(`${origin}/files`, {
    method: 'POST',
    headers: { 'Tus-Resumable': '1.0.0', 'Upload-Length': String(Buffer.byteLength(text)) }
  })
  const location = created.headers.get('Location') ?? ''
  await fetch(origin + location, {
    method: 'PATCH',
    headers: { 'Tus-Resumable': '1.0.0', 'Upload-Offset': '0', 'Content-Type': 'application/offset+octet-stream' },
    body: text
  })
  return location.slice(location.lastIndexOf('/') + 1)
}

export = upload
