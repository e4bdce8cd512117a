-- Follows rows' links back through the queue (see buffer.lua for its entries). A
-- walk pauses at a group that replaces its row, and when the budget is spent.
-- ARGV: epoch, then a row id and the group to start at, for each row.
-- Returns: the last session trimmed. Then for each row: its sessions, newest first, each as its
-- number and a record of its changes to the row; then 0; then the group to go on at, or 0 at the end.

local READ, UPDATE, ADJUST = byte('rua', 1, 3)
local budget = 4 * 1024 * 1024 -- in bytes read, with a charge for each group and each step
local wanted, groups = {}, {}
for n = 2, #ARGV, 2 do
  wanted[ARGV[n]] = true
end

-- Reads a group once for all the rows: by id, its link and its changes by session.
local function readGroup(last)
  local group = call('XRANGE', QUEUE, format('%d-0', last), format('%d-0', last))[1]
  if not group then
    return
  end
  local seq, records, links = last - tonumber(group[2][4]), group[2][6], group[2][8]
  local rows, at, stop, linkAt, link, previous = {}, 1, 1, 1, 0, nil
  budget = budget - #records - 2000
  while at <= #records do
    if at == stop then
      local a, b, c, d = byte(records, at, at + 3)
      seq, at = seq + 1, at + 4
      stop = at + ((a * 256 + b) * 256 + c) * 256 + d
    end
    local op, idHigh, idLow, a, b, c, d = byte(records, at, at + 6)
    local idEnd = at + 6 + idHigh * 256 + idLow
    local id, next = sub(records, at + 7, idEnd), idEnd + 1 + ((a * 256 + b) * 256 + c) * 256 + d
    if id ~= previous then
      local comma = string.find(links, ',', linkAt, true) or #links + 1
      link = tonumber(sub(links, linkAt, comma - 1)) or 0
      previous, linkAt = id, comma + 1
    end
    if op ~= READ and wanted[id] then
      local row = rows[id] or { link = link }
      if #row == 0 or row[#row].seq ~= seq then
        row[#row + 1] = { seq = seq }
      end
      table.insert(row[#row], sub(records, at, next - 1))
      rows[id] = row
      if op ~= UPDATE and op ~= ADJUST then
        row.replaced = true
      end
    end
    at, budget = next, budget - 100
  end
  return rows
end

local reply = { applied }
for n = 2, #ARGV, 2 do
  local id, last, replaced = ARGV[n], tonumber(ARGV[n + 1]), false
  while last > applied and (budget > 0 or groups[last]) and not replaced do
    groups[last] = groups[last] or readGroup(last)
    local row = groups[last] and groups[last][id]
    if not row or row.link >= last then
      return redis.error_reply('CADSDAMAGE a link in the queue leads nowhere')
    end
    for i = #row, 1, -1 do
      reply[#reply + 1] = row[i].seq
      reply[#reply + 1] = table.concat(row[i])
    end
    last, replaced = row.link, row.replaced
  end
  reply[#reply + 1] = 0
  reply[#reply + 1] = last > applied and last or 0
end
return reply
