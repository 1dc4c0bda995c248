import fc from 'fast-check'
import t from 'tap'
import { Roster } from '../../lib/roster.js'

t.test('a roster holds what a set would, however often and in whatever order items leave', async (t) => {
  const steps = fc.array(fc.oneof(fc.constant('add'), fc.nat()), { maxLength: 60 })
  const { failed, counterexample } = fc.check(fc.property(steps, (steps) => {
    const [roster, model, exits] = [new Roster(), new Set(), []]
    return steps.every((step) => {
      if (step === 'add' || exits.length === 0) {
        model.add(exits.length)
        exits.push(roster.add(exits.length))
      } else {
        model.delete(step % exits.length)
        exits[step % exits.length]()
      }
      return roster.size === model.size && String([...roster].sort()) === String([...model].sort())
    })
  }))
  t.notOk(failed, JSON.stringify(counterexample))
})

t.test('items may come and go during a walk', async (t) => {
  const roster = new Roster()
  const [leaveA, leaveB] = ['a', 'b', 'c', 'd'].map((item) => roster.add(item))
  const seen = []
  for (const item of roster) {
    seen.push(item)
    leaveA()
    leaveB()
    roster.add('late')
  }
  t.strictSame(seen, ['a', 'c', 'd'])
})
