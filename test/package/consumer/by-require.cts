import Fastify = require('fastify')
import tus = require('fastify-tus')
import testing = require('fastify-tus/testing')
import upload = require('./upload.cjs')

async function main (): Promise<void> {
  const app = Fastify()
  const intents: (string | undefined)[] = []
  app.addHook('onRequest', async (request) => {
    intents.push(request.tus?.intent)
    // @ts-expect-error An untyped `request.tus` would let this pass.
    void request.tus?.unknown
  })
  await app.register(tus.tusPlugin, { directory: 'uploads-by-require' })
  // @ts-expect-error An untyped `app.tus` would let this pass.
  void app.tus.unknown

  const stored = await app.tus.get(await upload(app, process.argv[2] ?? ''))
  const cases = testing.lockerContract(new tus.MemoryLocker()).length
  await app.close()
  console.log(JSON.stringify({ intents, state: stored?.state, storage: stored?.storage, cases }))
}

void main()
