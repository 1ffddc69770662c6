/*
 * Rules are often copied out of a terminal together with the command that printed them. Only a
 * line that cannot be a rule counts as a prompt, so that no rule is ever lost this way.
 */
#include <string.h>
#include <strings.h>

#include "rules/model/text.h"

#define HOST_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."

static bool begins(const char *text, const char *prefix)
{
	return strncasecmp(text, prefix, strlen(prefix)) == 0;
}

/* The last entry of a list without a final newline runs into the prompt that follows it. */
static bool starts_like_address(const char *line)
{
	return (*line >= '0' && *line <= '9') ||
	       line[strspn(line, "0123456789abcdefABCDEF")] == ':';
}

/* "$ ", "user@host:~$ ", "[root@host ~]# ", "bash-5.2# " and "PS C:\> ". */
static bool is_shell_prompt(const char *line)
{
	size_t first_word = strcspn(line, " \t#");
	const char *mark = strpbrk(line, "$#%>");

	if (!mark || strstr(mark, " -A ") || strstr(mark, " -I ") || strstr(mark, " -P "))
		return false;
	/* After "> " may stand a rule, quoted from a mail or from diff(1). */
	if (mark == line)
		return *mark != '#' && (!mark[1] || (mark[1] == ' ' && *mark != '>'));
	if (begins(line, "bash-") || begins(line, "sh-") || begins(line, "PS ") ||
	    begins(line + 1, ":\\"))
		return true;
	return first_word && memchr(line + 1, '@', first_word - 1) && !starts_like_address(line);
}

/* "core1#show access-lists", or a bare "core1#". */
static bool is_router_prompt(const char *line)
{
	static const char *const verbs[] = {"drop#", "forward#", "return#", "continue#", NULL};
	static const char *const commands[] = {"sh", "term", "en", "more", "wr", "exit", NULL};
	/* Only IOS XR has a colon in its prompt. Elsewhere it would be an IPv6 address. */
	const char *mark =
		line + strspn(line, begins(line, "RP/") ? HOST_CHARACTERS "/:" : HOST_CHARACTERS);

	if (mark == line || (*mark != '#' && *mark != '>') || (*line >= '0' && *line <= '9'))
		return false;
	for (const char *const *verb = verbs; *verb; verb++)
		if (begins(line, *verb))
			return false;
	mark += 1 + strspn(mark + 1, " ");
	for (const char *const *command = commands; *command; command++)
		if (begins(mark, *command))
			return true;
	return !*mark;
}

/* Says whether the line holds no content, once any prompt is gone. */
static bool blank_prompt(char *line)
{
	line += strspn(line, " \t");
	if (!*line || *line == '#' || *line == '!')
		return true;
	if (!is_shell_prompt(line) && !is_router_prompt(line))
		return false;
	memset(line, ' ', strlen(line));
	return true;
}

void text_blank_prompts(struct text *text)
{
	char *top = text->lines, *bottom = top + text->size;

	while (top < bottom && blank_prompt(top))
		top += strlen(top) + 1;
	while (bottom > top) {
		char *previous_end = memrchr(top, 0, bottom - 1 - top);

		bottom = previous_end ? previous_end + 1 : top;
		if (!blank_prompt(bottom))
			break;
	}
}
