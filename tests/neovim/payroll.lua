-- A user opens a program with a leak, reads why, takes the fix and runs it, all without saving.

local here = vim.fs.dirname(vim.fs.abspath(arg[0]))
vim.g.teras_command = vim.env.TERAS
dofile(here .. "/../../editors/neovim/teras.lua")

local function await(what, is_there)
  assert(vim.wait(60000, is_there, 10), "timed out waiting for " .. what)
end

local function text_of(buffer)
  return table.concat(vim.api.nvim_buf_get_lines(buffer, 0, -1, true), "\n")
end

local function assert_has(text, part)
  assert(text:find(part, 1, true), ("expected %q in:\n%s"):format(part, text))
end

vim.cmd.edit(vim.fn.fnameescape(here .. "/payroll.teras"))
local buffer = vim.api.nvim_get_current_buf()
local saved = text_of(buffer)
local function errors()
  return vim.diagnostic.get(buffer, { severity = vim.diagnostic.severity.ERROR })
end

await("the error", function() return #errors() > 0 end)
local leak = errors()[1]
assert(#errors() == 1 and leak.code == "label-leak", vim.inspect(errors()))
local marked = vim.api.nvim_buf_get_text(buffer, leak.lnum, leak.col, leak.end_lnum, leak.end_col, {})
assert(marked[1] == "band", vim.inspect(marked))

vim.api.nvim_win_set_cursor(0, { leak.lnum + 1, leak.col })
vim.lsp.buf.hover()
await("the hover", function() return vim.b[buffer].lsp_floating_preview ~= nil end)
local window = vim.b[buffer].lsp_floating_preview
local hover = text_of(vim.api.nvim_win_get_buf(window))
for _, part in ipairs({ "Labeled<&str, User>", "Why", "`salary`", "payroll.teras#L3", "payroll.teras#L9" }) do
  assert_has(hover, part)
end
vim.api.nvim_win_close(window, true)

vim.ui.select = function(actions, _, choose)
  assert_has(actions[1].action.title, "declassify!")
  choose(actions[1])
end
vim.lsp.buf.code_action()
await("the fix", function() return text_of(buffer) ~= saved end)
assert_has(text_of(buffer), 'band = declassify!(band, Public, "TODO')
await("the error to go", function() return #errors() == 0 end)

vim.cmd("%s/Aina/Badrul/")
vim.cmd.TerasRun()
local output = vim.fn.bufnr("teras://output")
await("the run", function() return text_of(output):find("exit status") ~= nil end)
assert(text_of(output) == "→ Badrul: senior\n[exit status 0]", text_of(output))

assert(table.concat(vim.fn.readfile(here .. "/payroll.teras"), "\n") == saved, "the file was written")
io.write("neovim: error, hover, fix and run all work\n")
