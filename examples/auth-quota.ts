// Each user sees only their own uploads, and may store a limited number of bytes.
import jwt from '@fastify/jwt'
import Fastify from 'fastify'
import tusPlugin, { TusError, type TusEvent } from 'fastify-tus'

declare module '@fastify/jwt' {
  interface FastifyJWT {
    user: { sub: string }
  }
}

const QUOTA = 1_000_000
// A real app keeps this in its database.
const bytesUsed = new Map<string | undefined, number>()

function refund ({ upload }: TusEvent): void {
  bytesUsed.set(upload.owner, (bytesUsed.get(upload.owner) ?? 0) - (upload.size ?? 0))
}

const app = Fastify()
await app.register(jwt, { secret: process.env.JWT_SECRET ?? crypto.randomUUID() })
await app.register(tusPlugin, {
  directory: process.env.UPLOAD_DIR ?? './uploads',
  // Every upload then has its size from the start.
  disable: ['creation-defer-length'],
  expiration: { after: 24 * 60 * 60 * 1000 },
  routeOptions: { onRequest: (request) => request.jwtVerify() },
  owner: (request) => request.user.sub,
  hooks: {
    preCreate ({ upload }) {
      const total = (bytesUsed.get(upload.owner) ?? 0) + (upload.size ?? 0)
      if (total > QUOTA) throw new TusError(403, 'quota used up')
      bytesUsed.set(upload.owner, total)
    },
    onTerminate: refund,
    onExpire: refund
  }
})

const address = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 1080) })
console.log(`${address}/files`)
console.log(`Authorization: Bearer ${app.jwt.sign({ sub: 'demo' })}`)
