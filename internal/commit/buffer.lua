-- Commits a group of sessions: judges each in turn, then buffers those that pass,
-- updates their entries and points the mapping at them.
-- ARGV: those of rows.lua, then the lane, the group's number in it, and the backlog's limits in
--       bytes and milliseconds, each 0 if there is none. Then, from a client that remembers entries,
--       what it holds; see news.lua.
-- Returns: the number of its last session and its mark, each 0 if it has none, and one
--          outcome for each unit of the plan. While commits are halted, it has the one outcome 'h'.
--          For such a client, unless it is asking again, the version and its own message follow.

local lane, number = ARGV[6], tonumber(ARGV[7])

local lastNumber, lastSeq, lastMark, lastOutcomes = string.match(call('HGET', LANES, lane) or '', '^%d+ (%d+) (%d+) (%d+) (%a*)$')
if not lastNumber or tonumber(lastNumber) > number then
  return redis.error_reply('CADSLANE the lane is closed')
elseif tonumber(lastNumber) == number then
  return { lastSeq, lastMark, lastOutcomes } -- the first reply was lost
elseif layout ~= ARGV[5] then
  return redis.error_reply(OTHER_LAYOUT)
end

local queued, refusal = admit(ARGV[8], ARGV[9])
if refusal then
  return refusal
elseif not queued then
  ignoreMaxMemory()
  call('HSET', LANES, lane, format('%d ', now()) .. ARGV[7] .. ' 0 0 h')
  return { 0, 0, 'h' }
end

if anyLeases then
  useLeases()
end
local outcomes, units, passed, holders = sized(ROWS + 8), 0, 0, {}
local kept, keptAt = {}, 1 -- the records, less those that failed
local planAt, at, size = FIRST_UNIT, 1, #plan
while planAt <= size do
  units = units + 1
  local hint, i, column, bits, a, b, c, counted, planSize, high, low = byte(plan, planAt, planAt + 10)
  if hint > 1 and not leased[i] and states[i] == 'r' and count(i, column, (a * 256 + b) * 256 + c - 8388608, bits) then
    outcomes[units], passed = OK, passed + counted
    planAt, at = planAt + planSize, at + high * 256 + low
  else
    local outcome, sessions, nextPlan, next, holder = run(planAt + hint, at)
    if outcome == OK then
      passed, holders[#holders + 1] = passed + sessions, holder
    else
      kept[#kept + 1], keptAt = sub(records, keptAt, at - 1), next
    end
    outcomes[units], planAt, at = outcome, nextPlan, next
  end
end

-- Redis may refuse only a script's first write, which is the XADD or the HINCRBY.
local seq, mark, time = '0', '0', format('%d', now())
if passed > 0 then
  seq, queued = enqueue(passed, keptAt == 1 and records or table.concat(kept) .. sub(records, keptAt), time, queued)
end
if deeds then
  mark = publishDeeds()
end
local message
if passed > 0 or deeds then
  message = subscribers and announceWrites(true, ARGV[10])
  publishEntries(seq)
  call('HSET', STATE, 'tail', passed > 0 and seq or counters[2], 'clock', format('%d', clock), 'queued_bytes', format('%d', queued))
  for _, holder in ipairs(holders) do
    dismiss(holder)
  end
else
  ignoreMaxMemory()
end

outcomes = table.concat(outcomes, '', 1, units)
call('HSET', LANES, lane, time .. ' ' .. ARGV[7] .. ' ' .. seq .. ' ' .. mark .. ' ' .. outcomes)
return { seq, mark, outcomes, ARGV[10] and version, message or nil }
