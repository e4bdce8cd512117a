-- Commits a group of sessions: judges each in turn, then buffers those that pass,
-- updates their entries and points the mapping at them.
-- ARGV: those of rows.lua, then the lane, the group's number in it, and the backlog's limits in
--       bytes and milliseconds, each 0 if there is none.
-- Returns: the number of its last session and its mark, each 0 if it has none, and one
--          outcome for each unit of the plan.
--
-- The group is one entry of the queue, whose id is <its last session>-0. The fields:
-- t, the time; n, the number of sessions; r, their records; and l, the links: for each
-- step whose row is not that of the step before, the last earlier group that wrote it;
-- and b, the bytes that had been queued before it.

local lane, number = ARGV[6], tonumber(ARGV[7])

local lastNumber, lastSeq, lastMark, lastOutcomes = string.match(call('HGET', LANES, lane) or '', '^%d+ (%d+) (%d+) (%d+) (%a*)$')
if not lastNumber or tonumber(lastNumber) > number then
  return redis.error_reply('CADSLANE the lane is closed')
elseif tonumber(lastNumber) == number then
  return { lastSeq, lastMark, lastOutcomes } -- the first reply was lost
elseif layout ~= ARGV[5] then
  return redis.error_reply(OTHER_LAYOUT)
end

local pinned, oldest, halted, queued = weighBacklog()
if halted > 0 and halted > now() then
  return redis.error_reply('CADSHALT a rejected session is being taken out')
elseif pinned > 0 and ARGV[8] ~= '0' and pinned + (#records + #plan + ROW_BYTES * ROWS) * SLACK > tonumber(ARGV[8]) then
  return redis.error_reply('CADSFULL it has reached Backlog.MaxBytes, ' .. ARGV[8])
elseif oldest and ARGV[9] ~= '0' and now() - oldest > tonumber(ARGV[9]) then
  return redis.error_reply('CADSFULL its oldest write is older than Backlog.MaxAge')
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
  if hint > 1 and not anyLeases and states[i] == 'r' and count(i, column, (a * 256 + b) * 256 + c - 8388608, bits) then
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
  local writers, links = inSlices('HMGET', MAPPING, ids, 1, ROWS), sized(steps)
  for n = 1, steps do
    links[n] = writers[stepRows[n]] or ''
  end
  local text = keptAt == 1 and records or table.concat(kept) .. sub(records, keptAt)
  seq, links = format('%d', tail + passed), table.concat(links, ',', 1, steps)
  call('XADD', QUEUE, seq .. '-0', 't', time, 'n', format('%d', passed), 'r', text, 'l', links, 'b', format('%d', queued))
  queued = queued + #text + #links + 50
  if tail == applied then
    call('HSET', STATE, 'oldest', time)
  end
end

if deeds then
  local deed = deeds
  while deed and deed.flags < UNRECORDED do
    deed = deed.next
  end
  if deed then
    mark = format('%d', call('HINCRBY', STATE, 'mark', 1))
    bufferRecords(finishDeeds())
  else
    finishDeeds()
  end
end

if passed > 0 or deeds then
  local mappings, n = sized(2 * ROWS), 0
  for i = 1, ROWS do
    if written[i] then
      local key, entry = KEYS[FIXED + i], entries[i]
      if states[i] == '?' then
        call('DEL', key)
      else
        if #entry == sizes[i] then
          call('SETRANGE', key, '0', entry) -- half the cost, and it keeps the TTL
        else
          call('SET', key, entry, 'PX', ttl)
        end
        if #entry > HEADER + 256 and sub(entry, 1, HEADER) ~= ROW then
          call('SETRANGE', key, '0', ROW)
        end
      end
      if written[i] == QUEUED then
        mappings[n + 1], mappings[n + 2], n = ids[i], seq, n + 2
      end
    end
  end
  inSlices('HSET', MAPPING, mappings, 1, n)
  call('HSET', STATE, 'tail', passed > 0 and seq or counters[2], 'clock', format('%d', clock), 'queued_bytes', format('%d', queued))
  for _, holder in ipairs(holders) do
    dismiss(holder)
  end
else
  ignoreMaxMemory()
end

outcomes = table.concat(outcomes, '', 1, units)
call('HSET', LANES, lane, time .. ' ' .. ARGV[7] .. ' ' .. seq .. ' ' .. mark .. ' ' .. outcomes)
return { seq, mark, outcomes }
