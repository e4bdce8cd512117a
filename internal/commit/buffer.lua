-- Commits a group of sessions: judges each in turn, then appends those that pass to
-- the queue, updates their entries and points the mapping at them.
-- ARGV: epoch, lane, the group's number in the lane, the entries' TTL, then a plan
--       and a record for each session.
-- Returns: the queue's tail, and one outcome for each session.
--
-- A queue entry has the id <last session>-0. Its fields are 't' and the time, then
-- for each session its links and its record. The links give, for each step, the
-- buffered session that last wrote the step's row.

local lane, number, ttl = ARGV[2], tonumber(ARGV[3]), ARGV[4]

local lastNumber, lastTail, lastOutcomes = string.match(call('HGET', LANES, lane) or '', '^%d+ (%d+) (%d+) (%a*)$')
if not lastNumber or tonumber(lastNumber) > number then
  return redis.error_reply('CADSLANE the lane is closed')
elseif tonumber(lastNumber) == number then
  return { lastTail, lastOutcomes } -- the first reply was lost
end

local writers = inSlices('HMGET', MAPPING, ids)
local outcomes, entry, size, holders = {}, { 't', format('%.0f', now()) }, 2, {}
local seq = counters[2]
for n = 1, (#ARGV - 4) / 2 do
  local record = ARGV[4 + 2 * n]
  local outcome, steps, holder = run(ARGV[3 + 2 * n], record)
  outcomes[n] = outcome
  if outcome == OK then
    tail = tail + 1
    seq = format('%.0f', tail)
    local links = writers[stepRows[1]] or ''
    if steps > 1 then
      local list = {}
      for s = 1, steps do
        list[s] = writers[stepRows[s]] or ''
      end
      links = table.concat(list, ',')
    end
    for s = 1, steps do
      if stepWrites[s] then
        writers[stepRows[s]] = seq
      end
    end
    entry[size + 1], entry[size + 2], size = links, record, size + 2
    holders[#holders + 1] = holder
  end
end

if size > 2 then
  -- The one write that Redis may refuse comes first.
  call('XADD', QUEUE, seq .. '-0', unpack(entry))
  local version, mappings, count = nextVersion(), {}, 0
  for i = 1, ROWS do
    if versions[i] == WRITTEN then
      if states[i] == '?' then
        call('DEL', KEYS[FIXED + i])
      else
        call('SET', KEYS[FIXED + i], version .. states[i] .. bodies[i], 'PX', ttl)
      end
      mappings[count + 1], mappings[count + 2], count = ids[i], writers[i], count + 2
    end
  end
  inSlices('HSET', MAPPING, mappings)
  call('HSET', STATE, 'tail', seq, 'clock', clock)
  for _, holder in ipairs(holders) do
    dismiss(holder)
  end
else
  ignoreMaxMemory()
end

outcomes = table.concat(outcomes)
call('HSET', LANES, lane, entry[2] .. ' ' .. ARGV[3] .. ' ' .. seq .. ' ' .. outcomes)
return { seq, outcomes }
